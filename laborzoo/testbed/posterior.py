"""One posterior of the test bed: as a PyMC model, as a plain function, and as known moments."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from numpy.random import Generator
from numpy.typing import ArrayLike
from pymc.blocking import DictToArrayBijection
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad

from laborzoo.arguments import generator
from laborzoo.errors import SpecificationError
from laborzoo.models.base import Model
from laborzoo.results.diagnostics import scalar_draws
from laborzoo.step_methods.chains import by_draw
from laborzoo.step_methods.points import PointMap, split


@dataclass(frozen=True, repr=False, eq=False)
class Posterior:
    """A model of the zoo with fixed data and priors, which `load` returns.

    The plain density is that of ``dimension`` real numbers with no bounds. They are PyMC's
    transformed variables, and the density includes the Jacobian.

    Attributes
    ----------
    name, difficulty
        What it is called, and what makes it hard.
    specification, data, source
        The laborzoo model, its data, and where those come from.
    reference
        The ``mean`` and ``sd`` of each scored quantity, with ``mean_error`` and ``sd_error``. A
        parameter with a long tail is scored in logs, as ``log name``.
    method
        How the reference was found.
    spent
        The calls for ``"gradients"`` so far, and the seconds spent ``"compiling"``.
    """

    name: str
    difficulty: str
    specification: Model[Any]
    data: pd.DataFrame
    source: str
    reference: pd.DataFrame
    method: str
    spent: Counter[str] = field(default_factory=Counter)

    def __repr__(self) -> str:
        heading = f"{self.name}: {self.difficulty}\nData: {self.source}\nReference: {self.method}"
        return f"{heading}\n\n{self.reference}"

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model, for ``pm.sample`` or your own step methods."""
        return self.specification.build(self.data)

    @property
    def dimension(self) -> int:
        """The length of a point."""
        return int(self._middle.size)

    def start(self, random_seed: int | Generator | None = None) -> np.ndarray:
        """A point at which to start a chain: PyMC's own, moved by up to 1 in each coordinate."""
        return self._middle + generator(random_seed).uniform(-1, 1, self.dimension)

    def log_density(self, point: ArrayLike) -> float:
        """The log posterior density, up to a constant. It is NaN where a solver fails."""
        return float(self._value(self._checked(point, ndim=1)))

    def value_and_gradient(self, point: ArrayLike) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        value, gradient = self._both(self._checked(point, ndim=1))
        self.spent["gradients"] += 1
        return float(value), np.array(gradient)

    @cached_property
    def jax_log_density(self) -> Callable[[Any], Any]:
        """The log density as a function that JAX can compile and differentiate."""
        of_parts = import_module("pymc.sampling.jax").get_jaxified_logp(self.model)
        return lambda point: of_parts(list(split(point, self._centre).values()))

    def parameters(self, points: ArrayLike) -> xr.Dataset:
        """Points, by chain and draw, as the model's parameters on their natural scales."""
        natural = PointMap(self.model, self.model.free_RVs, batch=2).to_natural
        return by_draw(natural(split(self._checked(points, ndim=3), self._centre)), self.model)

    def quantities(self, posterior: xr.Dataset | xr.DataTree) -> dict[str, np.ndarray]:
        """The rows of ``reference``, by chain and draw, from draws of the parameters."""
        draws, found = scalar_draws(posterior), {}
        for row in self.reference.index:
            if (name := row.removeprefix("log ")) not in draws:
                raise SpecificationError(f"The draws lack {name}. Keep every parameter.")
            found[row] = draws[name] if name == row else np.log(draws[name])
        return found

    @cached_property
    def _centre(self) -> dict[str, np.ndarray]:
        with self._compiling():
            point = self.model.initial_point(0)
        return {x.name: point[x.name] for x in self.model.value_vars}

    @cached_property
    def _middle(self) -> np.ndarray:
        return DictToArrayBijection.map(self._centre).data

    @cached_property
    def _value(self) -> Callable[..., Any]:
        return self._compiled(lambda value, point: value)

    @cached_property
    def _both(self) -> Callable[..., Any]:
        return self._compiled(lambda value, point: [value, pytensor.grad(value, point)])

    def _compiled(self, outputs: Callable[[Any, Any], Any]) -> Callable[..., Any]:
        with self._compiling():
            [value], point = join_nonshared_inputs(
                self._centre, [self.model.logp()], self.model.value_vars
            )
            function = pm.compile([point], outputs(rewrite_pregrad(value), point), trust_input=True)
            function(self._middle)  # Numba compiles at the first call.
        return function

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.spent["compiling"] += time.perf_counter() - began  # type: ignore[assignment]

    def _checked(self, points: ArrayLike, ndim: int) -> np.ndarray:
        points = np.ascontiguousarray(points, dtype=float)
        if points.ndim != ndim or points.shape[-1] != self.dimension:
            wanted = f"(chains, draws, {self.dimension})" if ndim == 3 else f"({self.dimension},)"
            raise SpecificationError(
                f"{self.name!r} takes an array of shape {wanted}, and this has {points.shape}."
            )
        return points
