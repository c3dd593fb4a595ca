"""Many runs of one task, on any executor, with results that depend on the seed alone."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from rich.console import Console
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from laborzoo.arguments import generator
from laborzoo.errors import DataError, SpecificationError, TrustWarning
from laborzoo.lab.checkpoint import Checkpoint

type Task = Callable[[Generator], Any]
type Seed = int | Generator | None

_RESTARTS = 2
_ONE_AT_A_TIME = threading.RLock()  # PyTensor's compiler and Python's warning filters are shared.


class Failure(NamedTuple):
    """Why a replication has no result. ``refused`` means that the model would not take its data."""

    reason: str
    refused: bool = False


@dataclass(frozen=True)
class Outcomes:
    """Every replication, by its number, is in one of the two."""

    results: Mapping[int, Any]
    failures: Mapping[int, Failure]

    def account(self) -> list[str]:
        """A sentence on the failures, if there are any."""
        if not self.failures:
            return []
        total, shown = len(self.results) + len(self.failures), list(self.failures.items())[:3]
        reasons = " ".join(f"No. {index}: {failure.reason}" for index, failure in shown)
        return [f"{len(self.failures):,} of {total:,} failed, and are in .failures. {reasons}"]


class Study:
    """Where the replications run, where they are kept, and their seed.

    ``settings`` is all else that the results depend on. A checkpoint made under others is refused.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        random_seed: Seed,
        executor: Any,
        checkpoint: str | os.PathLike[str] | None,
        quiet: bool,
    ) -> None:
        # A Dask client would otherwise take equal calls for one, and run them once.
        dask = hasattr(executor, "get_executor")
        self.executor, self.quiet = executor.get_executor(pure=False) if dask else executor, quiet
        if not (isinstance(self.executor, Executor) or executor in (None, "serial")):
            raise SpecificationError(
                'executor must be None for local processes, "serial", a Dask Client or a '
                f"concurrent.futures.Executor, not {executor!r}."
            )
        self.entropy = int(generator(random_seed).integers(2**63))
        self.checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        if self.checkpoint:
            self.entropy = self.checkpoint.claim(settings, self.entropy, random_seed is not None)

    def rng(self) -> Generator:
        """For what is drawn once, ahead of the replications."""
        return np.random.default_rng(self.entropy)

    def run(self, tasks: Sequence[Task], description: str) -> Outcomes:
        """Run each task that the checkpoint lacks. A failed one is tried again on resuming."""
        ended = self.checkpoint.finished(len(tasks)) if self.checkpoint else {}
        calls = {i: (task, self.entropy, i) for i, task in enumerate(tasks) if i not in ended}
        progress = Progress(console=Console(stderr=True), disable=self.quiet)
        bar = progress.add_task(description, total=len(tasks), completed=len(ended))
        with progress, closing(self._as_they_end(calls)) as ending:  # type: ignore[type-var]
            for index, outcome in ending:
                ended[index] = outcome
                if self.checkpoint and not isinstance(outcome, Failure):
                    self.checkpoint.keep(index, outcome)
                progress.advance(bar)
        failures = {i: ended[i] for i in sorted(ended) if isinstance(ended[i], Failure)}
        return Outcomes({i: ended[i] for i in sorted(ended) if i not in failures}, failures)

    def _as_they_end(self, calls: dict[int, Any]) -> Iterator[tuple[int, Any]]:
        if self.executor == "serial":
            yield from ((index, _attempt(*call)) for index, call in calls.items())
            return
        restarts = 0 if self.executor else _RESTARTS
        while calls:
            executor = self.executor or local_processes()
            futures = {executor.submit(_attempt, *call): index for index, call in calls.items()}
            try:
                for future in as_completed(futures):
                    # One dead process breaks a whole pool, so ours is started again.
                    if isinstance(error := future.exception(), BrokenExecutor) and restarts:
                        continue
                    if isinstance(error, KeyboardInterrupt):
                        raise error
                    del calls[futures[future]]
                    yield futures[future], _failure(error) if error else future.result()
            finally:
                for future in futures:
                    future.cancel()
            restarts -= 1


def local_processes(count: int | None = None) -> Any:
    """They stay for five idle minutes, with what they have compiled."""
    import loky

    return loky.get_reusable_executor(count or loky.cpu_count(), timeout=300)


def _attempt(task: Task, entropy: int, index: int) -> Any:
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(index,)))
    # A study reports on all its fits together. Threads in BLAS would change the rounding.
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=TrustWarning):
        try:
            with threadpool_limits(1):
                return task(rng)
        except Exception as error:
            return _failure(error)


def _failure(error: BaseException) -> Failure:
    return Failure(f"{type(error).__name__}: {error}", isinstance(error, DataError))
