"""The PyMC variables: arrays that start at the estimate, and the observed careers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.compile.mode import Mode

from laborzoo import dispatch
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.mixture import career_log_likelihood

from ..priors import Prior
from ..transforms import Linear, Positive
from ..variables import natural_coordinate
from .data import Careers
from .priors import DIMS


class Standardised(Transform):
    """Another transform, in units of the approximate posterior: its mean is 0 and its sd 1."""

    name = "free"

    def __init__(self, inner: Any, draws: np.ndarray) -> None:
        free = inner.forward(pt.constant(draws)).eval(mode=Mode(linker="py", optimizer=None))
        self.inner, self.centre, self.scale = inner, free.mean(axis=0), free.std(axis=0)
        self.ndim_supp = draws.ndim - 1

    def backward(self, x: Any, *inputs: Any) -> Any:
        return self.inner.backward(self.centre + self.scale * x)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (self.inner.forward(value) - self.centre) / self.scale

    def log_jac_det(self, x: Any, *inputs: Any) -> Any:
        inner = self.inner.log_jac_det(self.centre + self.scale * x)
        return inner.sum() + np.log(self.scale).sum()


class ArrayVariable(SymbolicRandomVariable):
    """Independent draws from a prior, sorted if ``increasing``, or one from a Dirichlet."""

    prior: Prior
    increasing: bool
    coordinate: Standardised

    def dist_params(self, node: Any) -> tuple[Any, ...]:
        """What PyMC prints."""
        return tuple(pt.constant(value) for value in self.prior.values)


def parameter(name: str, prior: Any, starts: Any, increasing: bool) -> Any:
    """Add a parameter to the model in context. ``starts`` are draws near its posterior."""
    if not isinstance(prior, Prior):
        return pt.constant(np.array(prior), name=name)
    shape, outer = starts.shape[1:], normalize_rng_param(None)
    inner, increasing = outer.type(), increasing and starts[0].size > 1
    drawing = {"rng": inner, "return_next_rng": True}
    if prior.joint:
        rng, draw = pm.Dirichlet.dist(np.full(shape, prior.values[0]), **drawing)
    elif prior.family == "GammaPrecision":
        rng, draw = pm.Gamma.dist(**prior.parameters, size=shape, **drawing)
        draw = draw**-0.5
    else:
        rng, draw = getattr(pm, prior.family).dist(**prior.parameters, size=shape, **drawing)
    draw = pt.specify_shape(pt.sort(draw), shape) if increasing else draw
    signature = f"[rng]->[rng],({','.join('ab'[: len(shape)])})"
    op = ArrayVariable(inputs=[inner], outputs=[rng, draw], extended_signature=signature)
    op.prior, op.increasing = prior, increasing
    op.coordinate = Standardised(_unconstraining(prior, increasing), starts)
    dispatch.print_as(op, prior.family)
    model = pm.modelcontext(None)
    return model.register_rv(op(outer), name, dims=DIMS[name], default_transform=op.coordinate)


def _unconstraining(prior: Prior, increasing: bool) -> Any:
    if prior.joint:
        return pm.distributions.transforms.simplex
    if increasing:
        return pm.distributions.transforms.ordered
    plain = {(-math.inf, math.inf): Linear(0.0, 1.0), (0.0, math.inf): Positive(1.0)}
    return plain.get(prior.scipy.support()) or natural_coordinate(prior)


@dispatch.logprob.register(ArrayVariable)
def _logp(op: ArrayVariable, values: Any, *inputs: Any, **_: Any) -> Any:
    [value] = values
    if op.prior.joint:
        [a], count = op.prior.values, op.coordinate.centre.size + 1
        return math.lgamma(count * a) - count * math.lgamma(a) + (a - 1) * pt.log(value).sum()
    density = op.prior.logp(value).sum()
    if not op.increasing:
        return density
    orderings = math.lgamma(op.coordinate.centre.size + 1)
    return pt.switch(pt.all(value[1:] > value[:-1]), density + orderings, -np.inf)


@dispatch.support_point.register(ArrayVariable)
def _start(op: ArrayVariable, rv: Any, *inputs: Any) -> Any:
    return op.coordinate.backward(pt.constant(np.zeros_like(op.coordinate.centre)))


def observe_careers(
    rows: Any, data: Careers, types: int, draw_moves: Callable[[np.ndarray, Any], np.ndarray]
) -> None:
    """Add ``moves``, whose log density is (5.1) and whose value is the table of job changes.

    Histories have no fixed shape, so the table stands for them: it is what predictive sampling
    draws. It does not determine them, so the density of any other value is NaN.
    """
    arguments, moves = (data.grid, data.histories(types), data.used(types)), data.moves

    def logp(value: Any, rows: Any, _: Any) -> Any:
        density = career_log_likelihood(rows, *arguments)
        return pt.switch(pt.all(pt.eq(value, moves)), density, np.nan)

    def random(rows: np.ndarray, _: Any, rng: Any, size: Any) -> np.ndarray:
        batch = rows.shape[:-2] if size is None else tuple(size)
        rows = np.broadcast_to(rows, (*batch, *rows.shape[-2:]))
        drawn = [draw_moves(rows[index].copy(), rng) for index in np.ndindex(batch)]
        return np.reshape(drawn, (*batch, *moves.shape))

    pm.CustomDist(
        "moves",
        rows,
        moves,
        logp=logp,
        random=random,
        signature="(r,k),(w,v)->(w,v)",
        observed=moves,
        dims=("wage_bin", "next_wage_bin"),
    )


def report_derived(rows: Any, days: np.ndarray, free: Any) -> None:
    """Add the rows of Table 5 that follow from others, and the ends of Figure 3."""
    if {"arrival", "separation"} & free:
        pm.Deterministic(
            "search_friction", rows[:, at.ARRIVAL] / rows[:, at.SEPARATION], dims="type"
        )
    if "switching_cost" in free:
        pm.Deterministic("same_wage_acceptance", pt.sigmoid(-rows[0, at.COST]))
    if "unemployed_arrival_curve" in free:
        for name, terms in (("first", days[0]), ("last", days[-1])):
            curve = (rows[:, at.CURVE : at.POWER] * terms[at.CURVE_TERMS : at.RISING_TERMS]).sum(-1)
            rate = pt.exp(curve * rows[:, at.POWER] + rows[:, at.LEVEL])
            pm.Deterministic(f"unemployed_arrival_{name}", rate, dims="type")
