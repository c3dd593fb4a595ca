"""The decorators for compiled code, and the disk cache behind them.

No other module touches Numba's internals. ``pyproject.toml`` bounds its version.
"""

import ctypes
import hashlib
import re
import weakref
from collections.abc import Callable
from functools import cache, partial, reduce
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from llvmlite.binding import ExecutionEngine
from numba.core import caching
from numba.extending import intrinsic

from laborzoo.caches import warn_uncached

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from ((?:laborzoo|\.)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel[F: Callable[..., Any]](function: F, **options: Any) -> F:
    """Compile with Numba: cached on disk, free of the GIL, with IEEE division."""
    compile_with = partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    try:
        return compile_with(cache=True)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
    warn_uncached()
    return compile_with(cache=False)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A kernel of numbers that leaves no call in a loop, so that the loop can be vectorised."""
    return kernel(function, forceinline=True, fastmath=False)  # Or it would inherit its caller's.


@intrinsic
def polynomial(context: Any, coefficients: Any, x: Any) -> Any:
    """For kernels: Horner's rule with no loop, on a tuple of floats, highest power first."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(double := ir.DoubleType(), [double] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [double], kind)
        terms = (builder.extract_value(values[0], k) for k in range(len(coefficients)))
        return reduce(lambda total, term: builder.call(fused, [total, values[1], term]), terms)

    return numba.float64(
        numba.types.UniTuple(numba.float64, len(coefficients)), numba.float64
    ), build


def template[F: Callable[..., Any]](function: F) -> F:
    """A kernel that is copied into its callers.

    Numba can cache a caller that passes kernels as arguments only in this way. It also spares a
    hot loop the cost of handing over a generator, which exceeds that of a draw.
    """
    return numba.njit(inline="always", error_model="numpy")(function)


def cache_key(op: Any, variant: Any) -> str | None:
    """What PyTensor files an Op's compiled code under. A user's Op, which may change, has none."""
    modules = type(op).__module__, op.kernel.__module__
    if not all(module.startswith("laborzoo.") for module in modules):
        return None
    parts = type(op), op.kernel.__name__, variant, *map(source_digest, modules)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def source_digest(module: str) -> str:
    """A fingerprint of one of our modules, and of all of ours that it imports, at any remove."""
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name], imported = _source(name)
            waiting += imported
    return hashlib.sha256("".join(sources[name] for name in sorted(sources)).encode()).hexdigest()


@cache
def _source(module: str) -> tuple[str, list[str]]:
    """A module's text, and the names that it imports from us. Most of those are not modules."""
    # In a checkout some of the package lies in a folder of its own name.
    paths = (_ROOT.joinpath(*module.split(".")[skipped:]).with_suffix(".py") for skipped in (1, 0))
    text = next((path.read_text(encoding="utf-8") for path in paths if path.is_file()), "")
    imported = []
    for written, names in _IMPORT.findall(text):
        origin = resolve_name(written, module.rpartition(".")[0])
        imported += [origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))]
    return text, imported


class _WholeSourceLocator:
    """Numba rebuilds a kernel when its own file changes, but not when a kernel it calls does.

    A corrected conditional would then go on running in its old form, so ours are stamped with
    the source of all that their module imports.
    """

    module: str

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Any:
        if not (function.__module__ or "").startswith("laborzoo."):
            return None
        locator = super().from_function(function, file)  # type: ignore[misc]
        if locator is not None:
            locator.module = function.__module__
        return locator

    def get_source_stamp(self) -> Any:
        return super().get_source_stamp(), source_digest(self.module)  # type: ignore[misc]


caching.CacheImpl._locator_classes[:0] = [
    type(f"Laborzoo{locator.__name__}", (_WholeSourceLocator, locator), {})
    for locator in (
        caching.UserProvidedCacheLocator,
        caching.InTreeCacheLocator,
        caching.UserWideCacheLocator,
    )
]


def _index_compiled_modules() -> None:
    """llvmlite finds each function that it compiles or loads by a scan of all those before it.

    After a few dozen models that scan takes longer than the compiling, so we keep an index.
    """
    add, scan = ExecutionEngine.add_module, ExecutionEngine._find_module_ptr
    modules: weakref.WeakValueDictionary[int | None, Any] = weakref.WeakValueDictionary()

    def add_module(engine: Any, module: Any) -> None:
        add(engine, module)
        modules[ctypes.cast(module._ptr, ctypes.c_void_p).value] = module

    def find_module(engine: Any, pointer: Any) -> Any:
        module = modules.get(ctypes.cast(pointer, ctypes.c_void_p).value)
        return module if module in engine._modules else scan(engine, pointer)

    ExecutionEngine.add_module, ExecutionEngine._find_module_ptr = add_module, find_module


_index_compiled_modules()
