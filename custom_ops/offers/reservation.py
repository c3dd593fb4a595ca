"""The McCall reservation wage: Christensen and Kiefer, (2b) with (5b)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable

from laborzoo.errors import ConvergenceError, SpecificationError

from ..implicit import with_slopes
from ..integration import FINE, log_mass, pieces
from ..kernel_op import unless_nan
from ..support import constant, family, parameters, require_continuous
from . import continuous
from .discrete import DiscreteReservationWage
from .families import EXPONENTIAL, GAMMA, LOGNORMAL, ROUNDING
from .ops import OfferTail, ReservationWage

# The offers that have kernels: from PyTensor's parameters to a family, a scale and a shape.
KERNELS: dict[str, Callable[..., tuple[int, Any, Any]]] = {
    "exponential": lambda scale: (EXPONENTIAL, scale, pt.ones_like(scale)),
    "gamma": lambda shape, scale: (GAMMA, scale, shape),
    "lognormal": lambda mu, sigma: (LOGNORMAL, pt.exp(mu), sigma),
}


def _is_probability(x: TensorLike) -> TensorLike:
    return (x >= 0) & (x <= 1)


def _is_discount(x: TensorLike) -> TensorLike:
    return (x >= 0) & (x < 1)


_RANGES: dict[str, tuple[str, Callable[[TensorLike], TensorLike]]] = {
    "income": ("finite", np.isfinite),
    "arrival": ("a probability, from 0 to 1", _is_probability),
    "discount": ("at least 0 and below 1", _is_discount),
    "separation": ("a probability, from 0 to 1", _is_probability),
}
_NO_SOLUTION = (
    "There is no reservation wage at these values. It needs a finite income, 0 <= arrival <= 1, "
    "0 <= discount < 1, 0 <= separation <= 1, and offers with legal parameters and a finite mean. "
    "If those hold, the offers' density is too rough or its tail too heavy to integrate."
)


def reservation_wage(
    offers: TensorVariable,
    income: TensorLike,
    arrival: TensorLike,
    discount: TensorLike,
    separation: TensorLike = 0.0,
    *,
    wages: TensorLike | None = None,
) -> TensorVariable:
    r"""The wage $r$ at which a searcher is indifferent between working and searching on:

    $$r = y + \frac{\beta p}{1 - \beta(1 - \delta)} E(w - r)^{+}.$$

    The arguments broadcast, and each has first and second derivatives. Exponential, gamma,
    lognormal and categorical offers are solved to rounding error by compiled kernels. Other
    offers are integrated numerically, to a relative error under 1e-8.

    Parameters
    ----------
    offers
        The `.dist()` of the wage offers $w$: any continuous distribution with a finite mean,
        truncated and mixed ones included, or `pm.Categorical`.
    income
        $y$, received in each period of unemployment.
    arrival
        $p$, the probability of an offer in a period.
    discount
        $\beta$, the discount factor for one period.
    separation
        $\delta$, the probability in each period that a job ends and the worker searches again.
    wages
        The wage of each category, for categorical offers alone.

    Returns
    -------
    TensorVariable
        $r$, which can lie below every offer. Illegal values are an error when it is evaluated. In
        a sampler, and under JAX, they give NaN, so NUTS rejects the proposal and counts a
        divergence.

    Examples
    --------
    ```python
    offers = pm.Weibull.dist(alpha=2, beta=500)
    lz.custom_ops.reservation_wage(offers, 150, 0.3, 0.99, separation=0.02).eval()
    ```
    """
    categories = _read(offers, wages)
    income, weight = _arguments(income, arrival, discount, separation)
    if categories:
        r = _discrete(categories[0], categories[1], income, weight)
    elif family(offers) in KERNELS:
        kind, scale, shape = KERNELS[family(offers)](*parameters(offers))
        scale = pt.switch(scale > 0, scale, np.nan)
        kernel, exact = Elemwise(ReservationWage(kind)), partial(_by_quadrature, kind)
        r = scale * with_slopes(kernel, exact, *pt.broadcast_arrays(income / scale, weight, shape))
    else:
        continuous.require_finite_mean(parts := pieces(offers))
        r = continuous.solve_by_quadrature(parts, income, weight)
    size = offers.owner.inputs[1] if isinstance(offers.owner.op, RandomVariable) else None
    if isinstance(size, TensorVariable):
        r += pt.zeros(tuple(size))
    return unless_nan(r, _NO_SOLUTION)


def greatest_income(
    wage: TensorLike,
    offers: TensorVariable,
    arrival: TensorLike,
    discount: TensorLike,
    separation: TensorLike = 0.0,
) -> TensorVariable:
    r"""The highest income at which a searcher accepts this wage. It inverts `reservation_wage`:

    $$y = w - \frac{\beta p}{1 - \beta(1 - \delta)} E(W - w)^{+}.$$

    An income declared `Below` this keeps the reservation wage under every accepted wage.

    Parameters
    ----------
    wage
        $w$. Each takes a quadrature, so among searchers who are alike give only the lowest five.
    offers, arrival, discount, separation
        As for `reservation_wage`. The offers $W$ must be continuous.

    Examples
    --------
    ```python
    lz.greatest_income([420.0, 450.0], pm.Weibull.dist(2, 500), 0.3, 0.9).eval()
    ```
    """
    require_continuous("offers", offers)
    continuous.require_finite_mean(parts := pieces(offers))
    _, weight = _arguments(0.0, arrival, discount, separation)
    wage = pt.as_tensor(wage).astype("float64")
    return unless_nan(wage - weight * continuous.surplus(parts, wage), _NO_SOLUTION)


def log_acceptance(offers: TensorVariable, reservation_wage: TensorLike) -> TensorVariable:
    r"""The log of the share of offers that lie above a reservation wage:

    $$\ln \Pi = \ln \int_r^\infty f(w)\, dw.$$

    This is `pm.logccdf`, by compiled kernels for exponential, gamma and lognormal offers. They stay
    accurate far into the tail, and take a reservation wage that lies below every offer.

    Parameters
    ----------
    offers
        The `.dist()` of the wage offers: any continuous distribution.
    reservation_wage
        $r$.

    Examples
    --------
    ```python
    lz.custom_ops.log_acceptance(pm.Gamma.dist(3, 0.5), [-1.0, 4.0, 2000.0]).eval()
    ```
    """
    require_continuous("offers", offers)
    r = pt.as_tensor(reservation_wage).astype("float64")
    if family(offers) not in KERNELS:
        return pm.logccdf(offers, r, warn_rvs=False)
    kind, scale, shape = KERNELS[family(offers)](*parameters(offers))

    def fast(wage: TensorVariable, shape: TensorVariable) -> list[TensorVariable]:
        share, _, by_wage, by_shape, _, _ = Elemwise(OfferTail(kind))(wage, shape)
        return [share, by_wage, by_shape]

    def exact(wage: TensorVariable, shape: TensorVariable) -> TensorVariable:
        return log_mass(pieces(unit_offers(kind, shape)), wage, FINE)

    return with_slopes(fast, exact, *pt.broadcast_arrays(r / scale, shape))


def _by_quadrature(
    kind: int, income: TensorVariable, weight: TensorVariable, shape: TensorVariable
) -> TensorVariable:
    """``ReservationWage`` as a graph, which gives its second derivatives."""
    return continuous.solve_by_quadrature(pieces(unit_offers(kind, shape)), income, weight)


def unit_offers(kind: int, shape: TensorVariable) -> TensorVariable:
    """The distribution that the kernels of ``offers`` describe."""
    if kind == LOGNORMAL:
        return pm.LogNormal.dist(0.0, shape)
    return pm.Gamma.dist(shape, 1.0) if kind == GAMMA else pm.Exponential.dist(1.0)


class Iteration(NamedTuple):
    """The last iterate, all iterates from the start on, and the map's final slope β(1 − pΠ)."""

    reservation_wage: float
    path: np.ndarray
    modulus: float


def iterate_reservation_wage(
    offers: Any,
    income: float,
    arrival: float,
    discount: float,
    *,
    wages: Any = None,
    start: float = 0.0,
    tolerance: float = 1e-10,
    max_steps: int = 1_000_000,
) -> Iteration:
    """Plain iteration of the paper's contraction (6), for teaching. It takes plain numbers.

    In terms of r, the map is r ← (1−β)y + β(r + p·E(w − r)⁺). It stops when the distance still to
    go, judged by the map's slope, is within ``tolerance`` times the mean offer.
    """
    solution = reservation_wage(offers, income, arrival, discount, wages=wages)
    given = [income, arrival, discount, *(_read(offers, wages) or [support_point(offers)])]
    if solution.ndim or any(constant(pt.as_tensor(x)) is None for x in given):
        raise SpecificationError(
            "iterate_reservation_wage takes plain numbers, for one searcher. "
            "Use reservation_wage for arrays and for a model's variables."
        )
    _evaluate(solution)  # Refuses illegal offers.
    tail = _tail(offers, wages)
    y, p, beta = (_evaluate(x) for x in (income, arrival, discount))
    path, enough = [float(start)], tolerance * abs(tail(0.0)[1])
    share, surplus = tail(path[0])
    for _ in range(max_steps):
        r, before = path[-1], share
        path.append(float((1 - beta) * y + beta * (r + p * surplus)))
        share, surplus = tail(path[-1])
        # The map is convex, and can be flat where a step begins and steep where it ends.
        modulus, change = beta * (1 - p * min(before, share)), abs(path[-1] - r)
        if change * modulus <= enough * (1 - modulus) or change <= ROUNDING * abs(r) / 8:
            return Iteration(path[-1], np.array(path), float(modulus))
    raise ConvergenceError(
        f"The contraction has not settled after {max_steps:,} steps. Raise max_steps or "
        "tolerance, or use reservation_wage, which takes Newton steps."
    )


def _read(offers: TensorVariable, wages: TensorLike | None) -> list[TensorVariable]:
    """The probabilities and wages of categorical offers, and nothing for continuous ones."""
    categorical = isinstance(offers, Variable) and offers.owner and family(offers) == "categorical"
    if not categorical:
        require_continuous("offers, unless they are pm.Categorical,", offers)
    if bool(categorical) != (wages is not None):
        raise SpecificationError(
            "wages= gives the wage of each category. Pass it with pm.Categorical offers, "
            "and with no others."
        )
    if wages is None:
        return []
    tensors = [*parameters(offers), pt.as_tensor(wages).astype("float64")]
    lengths = [x.type.shape[-1] if x.ndim else 0 for x in tensors]
    if None not in lengths and lengths[0] != lengths[1]:
        raise SpecificationError(
            f"There are {lengths[0]} probabilities and {lengths[1]} wages. "
            "Give one wage for each category."
        )
    return tensors


def _arguments(*values: TensorLike) -> tuple[TensorVariable, TensorVariable]:
    """From those of ``_RANGES`` to the income and the weight on search, NaN if that is illegal."""
    tensors = [pt.as_tensor(value) for value in values]
    for (name, (wanted, allows)), x in zip(_RANGES.items(), tensors, strict=True):
        if isinstance(x, Constant) and not np.all(allows(x.data)):
            raise SpecificationError(f"{name} must be {wanted}, not {x.data}.")
    income, arrival, discount, separation = (x.astype("float64") for x in tensors)
    legal = _is_probability(arrival) & _is_probability(separation) & _is_discount(discount)
    weight = discount * arrival / (1 - discount + discount * separation)
    return income, pt.switch(legal, weight, np.nan)


def _discrete(probabilities: Any, wages: Any, income: Any, weight: Any) -> TensorVariable:
    probabilities = pt.switch(probabilities >= 0, probabilities, np.nan)
    probabilities /= probabilities.sum(axis=-1, keepdims=True)
    return Blockwise(DiscreteReservationWage())(probabilities, wages, income, weight)


def _evaluate(x: Any) -> Any:
    return pt.as_tensor(x).astype("float64").eval(mode="FAST_COMPILE")[()]


def _tail(offers: TensorVariable, wages: TensorLike | None) -> Callable[[float], Sequence[float]]:
    """From a wage to the share of offers above it and their surplus."""
    if categories := _read(offers, wages):
        p, w = map(_evaluate, categories)
        return lambda r: (p @ (w > r) / p.sum(), p @ np.maximum(w - r, 0) / p.sum())
    if family(offers) not in KERNELS:
        wage = pt.dscalar("wage")
        return pytensor.function([wage], continuous.tail(pieces(offers), wage)[:2])
    kind, *symbolic = KERNELS[family(offers)](*parameters(offers))
    scale, shape = map(_evaluate, symbolic)

    def tail(r: float) -> tuple[float, float]:
        log_share, surplus, *_ = OfferTail.kernel(kind, r / scale, shape)
        return np.exp(log_share), scale * surplus

    return tail
