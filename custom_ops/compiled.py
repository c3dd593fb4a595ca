"""The decorators for compiled code, and the disk cache behind them."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_KERNEL_FOLDERS = [Path(__file__).parents[1] / name for name in ("custom_ops", "step_methods")]


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile with Numba: cached on disk, free of the GIL, with IEEE division."""
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


def template[F: Callable[..., Any]](function: F) -> F:
    """A kernel that is copied into its callers.

    Numba can cache a caller that passes kernels as arguments only in this way. It also spares a
    hot loop the cost of handing over a generator, which exceeds that of a draw.
    """
    return numba.njit(inline="always", error_model="numpy")(function)


@cache
def source_digest() -> str:
    """A fingerprint of all kernel source."""
    paths = sorted(path for folder in _KERNEL_FOLDERS for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


class _WholeSourceLocator:
    """Numba rebuilds a kernel when its own file changes, but not when a kernel it calls does.

    A corrected conditional would then go on running in its old form, so ours are stamped with
    all kernel source.
    """

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Any:
        if not (function.__module__ or "").startswith("laborzoo."):
            return None
        return super().from_function(function, file)  # type: ignore[misc]

    def get_source_stamp(self) -> Any:
        return super().get_source_stamp(), source_digest()  # type: ignore[misc]


caching.CacheImpl._locator_classes[:0] = [
    type(f"Laborzoo{locator.__name__}", (_WholeSourceLocator, locator), {})
    for locator in (
        caching.UserProvidedCacheLocator,
        caching.InTreeCacheLocator,
        caching.UserWideCacheLocator,
    )
]
