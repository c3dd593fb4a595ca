"""A ``Prior`` as a PyMC variable, in a coordinate that may depend on other variables and data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import Assert
from pytensor.scan import until
from pytensor.tensor import TensorLike, TensorVariable
from scipy import integrate

from laborzoo import dispatch
from laborzoo.custom_ops.aside import aside, carrier
from laborzoo.errors import SpecificationError
from laborzoo.step_methods.covariances import CovariancePrior

from .interventions import Walled
from .links import Link
from .priors import COVARIANCE_FAMILIES, Prior
from .transforms import Above, Around, Between, Coordinate, Linear, Positive

_MAX_PRIOR_TRIES = 10_000_000

type Drawn = tuple[Variable, TensorVariable]
"""The next generator, and a draw."""


def variable(
    name: str,
    prior: Prior | TensorLike,
    coordinate: Coordinate | None = None,
    *,
    anchors: Sequence[TensorLike] = (),
    above: TensorVariable | None = None,
    below: Prior | TensorLike | None = None,
    shape: tuple[int, ...] = (),
    increasing: bool = False,
    dims: Sequence[str] | None = None,
) -> TensorVariable:
    """Add a parameter to the model in context. A fixed one is a constant.

    To restrict independent priors to x < y and renormalise, give x ``below=`` the prior of y,
    and then give y ``above=x``. An ``increasing`` vector is independent draws, sorted.
    """
    if not isinstance(prior, Prior):
        return prior if isinstance(prior, Variable) else pt.constant(np.array(prior), name=name)
    law: _Law = _Independent(prior, shape, increasing)
    ends = []
    if above is not None or below is not None:
        symbolic = isinstance(below, Variable)
        law = _Restricted(prior, above is not None, None if symbolic else below, symbolic)
        ends = [pt.constant(-np.inf) if above is None else above, *[below] * symbolic]
    coordinate = coordinate or natural_coordinate(prior)
    if coordinate is None:
        raise SpecificationError(f"{name} has a {prior.family} prior, and needs a coordinate.")
    return _register(name, law, ends, coordinate, anchors, dims)


def pooled_variable(
    name: str,
    link: Link,
    centre: TensorVariable,
    sd: TensorVariable,
    frame: tuple[Around, list[TensorVariable]],
    dim: str,
) -> TensorVariable:
    """A value for each group, normal around the centre on the scale of the link."""
    groups = len(pm.modelcontext(None).coords[dim])
    return _register(name, _Pooled(link, (groups,)), [centre, sd], *frame, (dim,))


def around(
    link: Link,
    guess: TensorLike,
    sd: TensorLike,
    lower: TensorLike | None = None,
    upper: TensorLike | None = None,
    prior: Prior | None = None,
) -> tuple[Around, list[TensorVariable]]:
    """A coordinate measured from a guess, within the walls and a prior's support; and its anchors.

    The guess, its sd and the walls are on the scale of the link, and may depend on other variables.
    """
    ends = np.array(prior.support if prior else (-np.inf, np.inf))
    if prior and link is not Link.IDENTITY:
        with np.errstate(divide="ignore"):
            ends = link.of(np.maximum(ends, 0))
    if np.isfinite(ends[0]):
        lower = ends[0] if lower is None else pt.maximum(lower, ends[0])
    if np.isfinite(ends[1]):
        upper = ends[1] if upper is None else pt.minimum(upper, ends[1])
    anchors = [pt.as_tensor(x) for x in (guess, sd, lower, upper) if x is not None]
    return Around(link, lower is not None, upper is not None), anchors


def support(prior: Prior | float) -> tuple[float, float]:
    """The least and the greatest value that a prior or a fixed number allows."""
    return prior.support if isinstance(prior, Prior) else (float(prior), float(prior))


def natural_coordinate(prior: Prior | float, guess: float | None = None) -> Coordinate | None:
    """A map onto the prior's whole support, which starts at ``guess`` if the prior allows it."""
    if not isinstance(prior, Prior) or prior.joint:
        return None
    lower, upper = support(prior)
    if math.isfinite(lower) and math.isfinite(upper):
        return Between(lower, upper)
    if guess is None or not lower < guess < upper:
        guess = float(prior.scipy.median())
    if lower == 0:
        return Positive(guess)
    spread = float(np.ptp(prior.scipy.ppf([0.25, 0.75])))
    if math.isfinite(lower):
        return Above(lower, spread)
    if math.isfinite(upper):
        raise SpecificationError(f"{prior} has an upper bound alone. Give it a lower bound too.")
    return Linear(guess, min(spread, 1.0) if guess != prior.scipy.median() else spread)


def mass_in_order(smaller: Prior | float, larger: Prior | float) -> float:
    """P(X < Y) for independent X and Y."""
    if not isinstance(smaller, Prior):
        return float(larger.scipy.sf(smaller) if isinstance(larger, Prior) else larger > smaller)
    if not isinstance(larger, Prior):
        return float(smaller.scipy.cdf(larger))
    if smaller.family == larger.family == "LogNormal":
        (mu_x, sd_x), (mu_y, sd_y) = smaller.values, larger.values
        return math.erfc((mu_x - mu_y) / math.hypot(sd_x, sd_y) / math.sqrt(2)) / 2
    x, y = smaller.scipy, larger.scipy
    bends = np.unique(x.cdf(y.ppf([0, 0.01, 0.5, 0.99, 1])))
    return float(integrate.quad(lambda u: y.sf(x.ppf(u)), 0, 1, points=bends, limit=200)[0])


class _Law(Protocol):
    """A prior. Its parents are the other variables that it depends on."""

    @property
    def family(self) -> str: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    def printed(self, parents: Sequence[TensorVariable]) -> Sequence[TensorLike]: ...

    def draw(self, rng: Variable, parents: Sequence[TensorVariable]) -> Drawn: ...

    def logp(self, value: TensorVariable, parents: Sequence[TensorVariable]) -> TensorVariable: ...


@dataclass(frozen=True)
class _OfPrior:
    prior: Prior

    @property
    def family(self) -> str:
        return self.prior.family

    def printed(self, parents: Sequence[TensorVariable]) -> Sequence[TensorLike]:
        return self.prior.values


@dataclass(frozen=True)
class _Independent(_OfPrior):
    shape: tuple[int, ...]
    increasing: bool

    def draw(self, rng: Variable, parents: Sequence[TensorVariable]) -> Drawn:
        if self.family == "Dirichlet":
            a = np.full(self.shape, self.prior.values[0])
            return pm.Dirichlet.dist(a, rng=rng, return_next_rng=True)
        if self.family in COVARIANCE_FAMILIES:
            return self._inverse_wishart(rng)
        rng, draw = self.prior.draw(rng, self.shape or None)
        return rng, pt.sort(draw) if self.increasing else draw

    def logp(self, value: TensorVariable, parents: Sequence[TensorVariable]) -> TensorVariable:
        size = self.shape[0] if self.shape else 1
        if self.family == "Dirichlet":
            [a] = self.prior.values
            constant = math.lgamma(size * a) - size * math.lgamma(a)
            return constant + ((a - 1) * pt.log(value).sum() if a != 1 else 0 * value.sum())
        if self.family in COVARIANCE_FAMILIES:
            prior, root = covariance_prior(self.prior, size), pt.linalg.cholesky(value)
            inverse = pt.linalg.solve_triangular(root, np.eye(size), lower=True)
            log_root = pt.log(pt.diagonal(root)).sum()
            falling = prior.falling((inverse**2).sum(), pt)
            return prior.log_normaliser - (prior.df + size + 1) * log_root + falling
        density = self.prior.logp(value).sum()
        if not self.increasing or size == 1:
            return density
        return pt.switch(pt.all(value[1:] >= value[:-1]), density + math.lgamma(size + 1), -np.inf)

    def _inverse_wishart(self, rng: Variable) -> Drawn:
        """By Bartlett's decomposition, since PyMC's Wishart takes only whole degrees of freedom."""
        size, df, scale, power = covariance_prior(self.prior, self.shape[0])
        rng, squares = pt.random.chisquare(df - np.arange(size), rng=rng, return_next_rng=True)
        rng, normals = pt.random.normal(size=self.shape, rng=rng, return_next_rng=True)
        root = pt.linalg.inv(normals * np.tri(size, k=-1) + pt.sqrt(squares) * np.eye(size))
        if power:
            rng, trace = pt.random.chisquare(size * df - 2 * power, rng=rng, return_next_rng=True)
            scale *= (squares.sum() + (normals**2 * np.tri(size, k=-1)).sum()) / trace
        return rng, scale * root.T @ root


def covariance_prior(prior: Prior, size: int) -> CovariancePrior:
    """As the samplers take it."""
    (df, sd), extra = prior.values[:2], prior.parameters.get("extra", 0)
    return CovariancePrior(size, df + extra, df * sd**2, size * extra / 2)


@dataclass(frozen=True)
class _Restricted(_OfPrior):
    """The parents are a floor and, if it ``has_ceiling``, a ceiling."""

    has_floor: bool
    below: Prior | float | None
    has_ceiling: bool
    shape: tuple[int, ...] = ()

    def draw(self, rng: Variable, parents: Sequence[TensorVariable]) -> Drawn:
        def attempt(rng: Variable, floor: TensorVariable, *given: TensorVariable) -> object:
            rng, draw = self.prior.draw(rng)
            ceiling = given[0] if given else np.inf if self.below is None else self.below
            if isinstance(self.below, Prior):
                rng, ceiling = self.below.draw(rng)
            accepted = (floor < draw) & (draw < ceiling)
            return (draw, accepted, rng), until(accepted)

        draws, accepted, rng = pytensor.scan(
            attempt,
            outputs_info=[None, None, rng],
            non_sequences=list(parents),
            n_steps=_MAX_PRIOR_TRIES,
            return_updates=False,
        )
        check = Assert("The priors leave almost no mass on ordered values. Move them apart.")
        return rng, check(draws[-1], accepted[-1])

    def logp(self, value: TensorVariable, parents: Sequence[TensorVariable]) -> TensorVariable:
        density = self.prior.logp(value)
        if self.has_floor:
            mass = _log_mass_above(self.prior, parents[0])
            density = pt.switch(value > parents[0], density - mass, -np.inf)
        if self.has_ceiling:
            mass = pt.log1mexp(_log_mass_above(self.prior, parents[1]))
            return pt.switch(value < parents[1], density - mass, -np.inf)
        if self.below is None:
            return density
        density -= np.log(mass_in_order(self.prior, self.below))
        if isinstance(self.below, Prior):
            return density + _log_mass_above(self.below, value)
        return pt.switch(value < self.below, density, -np.inf)


def _log_mass_above(prior: Prior, value: TensorVariable) -> TensorVariable:
    return pm.logccdf(prior.draw()[1], value, warn_rvs=False)


@dataclass(frozen=True)
class _Pooled:
    """The parents are the centre and the sd."""

    link: Link
    shape: tuple[int, ...]

    @property
    def family(self) -> str:
        return {"identity": "Normal", "log": "LogNormal", "logit": "LogitNormal"}[self.link]

    def printed(self, parents: Sequence[TensorVariable]) -> Sequence[TensorLike]:
        return self.link.of(parents[0]), parents[1]

    def draw(self, rng: Variable, parents: Sequence[TensorVariable]) -> Drawn:
        rng, scores = pt.random.normal(size=self.shape, rng=rng, return_next_rng=True)
        return rng, self.link.shifted(parents[0], parents[1] * scores)

    def logp(self, value: TensorVariable, parents: Sequence[TensorVariable]) -> TensorVariable:
        linked = self.link.of(value)
        density = pm.logp(pm.Normal.dist(*self.printed(parents)), linked, warn_rvs=False)
        return (density - self.link.log_slope(linked)).sum()


class PriorVariable(SymbolicRandomVariable):
    """Its inputs are a generator, the prior's parents, and a zero that carries the anchors."""

    carries = True
    law: _Law
    transform: "_Anchored"

    def dist_params(self, node: Apply) -> tuple[TensorVariable, ...]:
        """What PyMC prints."""
        return tuple(map(pt.as_tensor, self.law.printed(node.inputs[1:-1])))


class _Anchored(Transform):
    """A coordinate, with its anchors worked out afresh in whichever graph it is used."""

    def __init__(self, coordinate: Coordinate, anchors: Sequence[TensorLike]) -> None:
        self.coordinate, self.name, self.ndim_supp = coordinate, coordinate.name, None
        anchors = [pt.as_tensor(x).astype("float64") for x in anchors]
        named = set(pm.modelcontext(None).root.named_vars.values())
        leaves = list(ancestors(anchors, blockers=named))
        self.edges = tuple(x.tag.edge for x in leaves if hasattr(x.tag, "edge"))
        self.carried = [x for x in leaves if x in named or isinstance(x, SharedVariable)]
        self.stand_ins = [x.type() for x in self.carried]
        self.anchors = _replaced(anchors, self.carried, self.stand_ins)

    def backward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return self.coordinate.backward(value, *self._inputs(inputs))

    def forward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return self.coordinate.forward(value, *self._inputs(inputs))

    def log_jac_det(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        carrier(inputs[-1]).op.checked()
        return self.coordinate.log_jac_det(value, *self._inputs(inputs)).sum()

    def _inputs(self, inputs: Sequence[Variable]) -> list[Variable]:
        old = [*self.stand_ins, *(edge.tensor for edge in self.edges)]
        carried = carrier(inputs[-1])
        new = [*carried.inputs, *(carried.op.label.values(inputs[0]) if self.edges else ())]
        return [*inputs[:2], *_replaced(self.anchors, old, new)]


def _replaced(
    graphs: list[TensorVariable], old: Sequence[Variable], new: Sequence[Variable]
) -> list[TensorVariable]:
    return graph_replace(graphs, dict(zip(old, new, strict=True)), strict=False) if old else graphs


def _register(
    name: str,
    law: _Law,
    parents: Sequence[TensorLike],
    coordinate: Coordinate,
    anchors: Sequence[TensorLike],
    dims: Sequence[str] | None,
) -> TensorVariable:
    model, transform = pm.modelcontext(None), _Anchored(coordinate, anchors)
    name = model.name_for(name)
    label = Walled(name, transform.edges) if transform.edges else None
    carried = aside(*transform.carried, label=label)
    del transform.carried  # Copies of the model share the transform, and have other variables.
    outer = [normalize_rng_param(None), *map(pt.as_tensor, parents), carried]
    inner = [each.type() for each in outer]
    rng, draw = law.draw(inner[0], inner[1:-1])
    draw = pt.specify_shape(draw, law.shape) if law.shape else draw
    signature = f"[rng]{',()' * len(outer[1:])}->[rng],({','.join('ab'[: len(law.shape)])})"
    op = PriorVariable(inputs=inner, outputs=[rng, draw], extended_signature=signature)
    op.law, op.transform = law, transform
    dispatch.print_as(op, law.family)

    # register_rv would call the transform, and some look for the posterior when first called.
    rv = op(*outer)
    rv.name = name
    value = pt.tensor(f"{name}_{transform.name}__", shape=coordinate.free_shape(law.shape))
    model.free_RVs.append(rv)
    model.create_value_var(rv, default_transform=None, transform=transform, value_var=value)
    model.add_named_variable(rv, dims)
    model.set_initval(rv, None)
    return rv


@dispatch.logprob.register(PriorVariable)
def _logp(
    op: PriorVariable, values: Sequence[TensorVariable], *inputs: Variable, **_: object
) -> TensorVariable:
    return op.law.logp(values[0], inputs[1:-1])


@dispatch.support_point.register(PriorVariable)
def _start(op: PriorVariable, rv: TensorVariable, *inputs: Variable) -> TensorVariable:
    zero = pt.constant(np.zeros(op.transform.coordinate.free_shape(op.law.shape)))
    return op.transform.backward(zero, *inputs)
