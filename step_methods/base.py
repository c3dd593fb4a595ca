"""The PyMC step method, and the interface of the compiled sweeps that it runs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
import pymc as pm
from numpy.random import Generator
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from laborzoo.custom_ops.aside import causes
from laborzoo.errors import SamplerError

from .points import Interpreted, PointMap

type Sweeps = tuple[np.ndarray, np.ndarray]
"""The parameters and the statistics after each sweep, one row per sweep."""


@runtime_checkable
class PriorNumbers(Protocol):
    """What a sweep reads of a prior."""

    @property
    def family(self) -> str: ...

    @property
    def values(self) -> tuple[float, ...]: ...

    @property
    def support(self) -> tuple[float, float]: ...


type Conditions = Mapping[str, PriorNumbers | np.ndarray]
"""By parameter: the prior of one that a sweep draws, or the value of one that it holds fixed."""


class Sweeper(ABC):
    """One chain of a Gibbs sampler. It knows its data and its priors, and nothing of PyMC.

    ``names`` are the variables that it reads, in the order in which they are raveled and joined
    into its parameter vector, and ``updates`` are those that it draws. ``latent_name`` names the
    per-unit latent variable, if there is one. A ``memoryless`` sweep starts from the parameters
    alone, so its data can be swapped between sweeps, as in Geweke's test. ``block`` is how many
    sweeps run before the progress bar moves and Ctrl-C is heeded.
    """

    statistics: ClassVar[tuple[str, ...]]
    names: Sequence[str]
    updates: Sequence[str]
    latent_name: str | None = None
    memoryless: ClassVar[bool] = False
    block: ClassVar[int] = 250

    @abstractmethod
    def advance(self, rng: Generator, parameters: np.ndarray, sweeps: int, tune: bool) -> Sweeps:
        """Run so many sweeps from ``parameters``."""

    def condition(self, given: Conditions) -> None:
        """Take these priors and fixed values from now on, because another step has moved them."""
        raise SamplerError(
            f"This Gibbs sampler needs {', '.join(given)} to have constant priors or values. "
            "Use pm.sample() without its steps."
        )

    def latent(self) -> np.ndarray:
        """The latent variables after the last sweep, one per unit in the data's order."""
        raise SamplerError("This model has no latent variables to keep. Drop keep_latent=True.")

    def start(self, rng: Generator) -> dict[str, np.ndarray]:
        """Scattered starting values for any variables whose coordinates would give poor ones."""
        return {}

    def fresh(self) -> "Sweeper":
        """A copy for another chain."""
        return deepcopy(self)


@dataclass(frozen=True)
class Binding:
    """Where a sweeper's parameters are in a larger model.

    ``variables`` are those that it reads, by its own names. ``moving`` holds the priors' numbers
    and the fixed values that depend on other variables, and ``read`` makes conditions of them.
    """

    variables: Mapping[str, TensorVariable] = field(default_factory=dict)
    moving: Mapping[str, TensorVariable] = field(default_factory=dict)
    read: Callable[[Mapping[str, np.ndarray]], Conditions] = dict


@dataclass_state
class GibbsState(StepMethodState):
    """What PyMC saves to resume a chain."""

    sweeper: Any
    tune: bool


class GibbsStep(BlockedStep):
    """Runs a ``Sweeper`` inside ``pm.sample``. A model's ``gibbs_steps()`` makes it.

    ``covered`` are the model's variables whose densities the sweeper's conditionals include.
    """

    name = "laborzoo_gibbs"
    _state_class = GibbsState

    def __init__(
        self,
        vars: Sequence[Any],
        *,
        sweeper: Sweeper,
        covered: Sequence[Any],
        keep_latent: bool = False,
        model: pm.Model | None = None,
        blocked: bool = True,
        rng: Any = None,
        binding: Binding | None = None,
    ) -> None:
        self.model, self.binding = pm.modelcontext(model).root, binding or Binding()
        self.covered, moving = list(covered), self.binding.moving
        self.names = {n: getattr(self.binding.variables.get(n), "name", n) for n in sweeper.names}
        self.vars = [self.model.rvs_to_values[variable] for variable in vars]
        needed = set(ancestors([*covered, *moving.values()]))
        self.points = PointMap(self.model, [v for v in self.model.free_RVs if v in needed])
        self.rewritten = [
            self.model.rvs_to_values[v].name for v in self.points.variables if v in self.covered
        ]
        self.moving = Interpreted(self.points.variables, moving) if moving else None
        self.pristine, self.sweeper = sweeper, sweeper.fresh()
        self.keep_latent = keep_latent
        self.blocked, self.tune = blocked, True
        self.rng = get_random_generator(rng)
        self._refuse_uncovered_terms()

        # PyMC needs a statistic that NUTS also reports to have the same type in both.
        self.stats_dtypes_shapes: dict[str, Any] = {
            name: (bool if name == "diverging" else np.int64, []) for name in sweeper.statistics
        }
        if keep_latent:
            self.stats_dtypes_shapes["latent"] = (object, [sweeper.latent().size])
        self.stats_dtypes = [{name: kind for name, (kind, _) in self.stats_dtypes_shapes.items()}]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        """Never chosen automatically, because it suits only the model that it was made for."""
        return Competence.INCOMPATIBLE

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Callable[[Any], dict[str, Any]]]:
        return (lambda statistics: {},)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._refuse_uncovered_terms()
        self.sweeper, self.tune = self.pristine.fresh(), tune > 0

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[Any]]:
        values = self.points.to_natural(point)
        if self.moving:
            self.sweeper.condition(self.binding.read(self.moving(values)))
        draws, counts = self.sweeper.advance(self.rng, self.vector(values), 1, self.tune)
        values |= self.by_name(draws[0])
        statistics = dict(zip(self.sweeper.statistics, counts[0], strict=True))
        if self.keep_latent:
            statistics["latent"] = self.sweeper.latent()
        # A variable that was not drawn moves too, if its transform depends on one that was.
        moved = self.points.to_point(values)
        return point | {name: moved[name] for name in self.rewritten}, [statistics]

    def vector(self, values: dict[str, Any]) -> np.ndarray:
        """The sweeper's parameter vector, from values by name."""
        return np.concatenate([np.ravel(values[name]) for name in self.names.values()], dtype=float)

    def by_name(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """The inverse of ``vector``, along the last axis."""
        values, start = {}, 0
        for name in self.names.values():
            shape = self.points.shapes[name]
            stop = start + math.prod(shape)
            values[name] = vectors[..., start:stop].reshape(vectors.shape[:-1] + shape)
            start = stop
        return values

    def _refuse_uncovered_terms(self) -> None:
        drawn = {self.model.values_to_rvs[variable] for variable in self.vars}
        added = [t for t in self.model.basic_RVs + self.model.potentials if t not in self.covered]
        for term in added:
            if used := sorted(x.name for x in drawn & causes(term, self.model.basic_RVs)):
                raise SamplerError(
                    f"{term.name!r} was added to the model and depends on {', '.join(used)}. The "
                    "Gibbs conditionals do not include it, so their posterior would be wrong. "
                    "Use pm.sample() without these steps."
                )
