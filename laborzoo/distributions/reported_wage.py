"""A wage that is measured with error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc import Normal
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import log
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.elemwise import Elemwise

from laborzoo.custom_ops import integration, support
from laborzoo.custom_ops.elementary import LOG_ROOT_TWO_PI
from laborzoo.custom_ops.implicit import with_slopes
from laborzoo.custom_ops.integration import COARSE, Piece, log_integral, nodes
from laborzoo.custom_ops.offers.ops import NoisyWage, OfferTail
from laborzoo.custom_ops.offers.reservation import KERNELS, unit_offers
from laborzoo.errors import SpecificationError

from . import posting
from .equilibrium_wage import LognormalMarkets, OneMarket, PostedWage
from .law import Law, Part, Size, distribution, law_of, number, option
from .posting import Seen, log_normal_cdf

ERRORS = "multiplicative", "additive"


class ReportedWage(Part):
    r"""A wage $x$ from any continuous distribution, reported as $w$ with a normal error.

    $$\ln w = \ln x + b + \sigma\varepsilon \quad\text{or}\quad w = x + b + \sigma\varepsilon,
    \qquad \varepsilon \sim N(0, 1).$$

    The true wage is integrated out. A report can lie below the reservation wage, so that needs
    no bound.

    Parameters
    ----------
    true
        The `.dist()` of $x$, such as `pm.Truncated.dist(offers, lower=r)` or an
        `EquilibriumWage`. A multiplicative error needs it to be positive.
    error_sd
        $\sigma$: in logs if the error is multiplicative, and in money if it is additive.
    error
        `"multiplicative"` or `"additive"`.
    bias
        $b$, the mean of the error. Koop's (2002) $\mu_\varepsilon$ is $-b$.

    Examples
    --------
    ```python
    accepted = pm.Truncated.dist(pm.LogNormal.dist(6, 0.5), lower=300)
    pm.logp(lz.ReportedWage.dist(accepted, error_sd=0.1), [280.0, 500.0]).eval()
    ```
    """

    @classmethod
    def dist(
        cls,
        true: TensorVariable,
        error_sd: TensorLike,
        error: str = "multiplicative",
        *,
        bias: TensorLike = 0.0,
        **kwargs: Any,
    ) -> TensorVariable:
        true, error = distribution("true", true), option("error", error, ERRORS)
        floors = [support.constant(piece.lower) for piece in support.pieces(true)]
        if error == "multiplicative" and any(x is not None and np.any(x < 0) for x in floors):
            raise SpecificationError(
                "A multiplicative error needs a true wage that cannot be negative. Use "
                'pm.Truncated.dist(true, lower=0), or error="additive".'
            )
        law = Report(true, number("error_sd", error_sd), number("bias", bias), error)
        return cls.of(law, **kwargs)


@dataclass(frozen=True, eq=False)
class Report(Law):
    """The law of ``ReportedWage``."""

    name, legal, nested = "ReportedWage", "error_sd > 0, and true is legal", ("true",)
    smooth = True
    true: TensorVariable
    error_sd: TensorVariable
    bias: TensorVariable
    error: str

    @property
    def in_logs(self) -> bool:
        return self.error == "multiplicative"

    def conditions(self) -> list[TensorVariable]:
        return [self.error_sd > 0]

    def transform(self) -> Transform | None:
        return log if self.in_logs else None

    def typical(self) -> TensorVariable:
        return self.misreported(support_point(self.true), 0.0)

    def draw(self, size: Size) -> TensorVariable:
        return self.misreported(change_dist_size(self.true, size), Normal.dist(size=size))

    def misreported(self, wage: TensorVariable, score: TensorLike) -> TensorVariable:
        """The report of a wage whose error has this standard score."""
        error = self.bias + self.error_sd * score
        return wage * pt.exp(error) if self.in_logs else wage + error

    def logp(self, value: TensorVariable) -> TensorVariable:
        posted, [piece, *others] = law_of(self.true), support.pieces(self.true)
        if isinstance(posted, PostedWage):
            return self.log_density(value, Seen(posted.sample))
        has_kernel = support.family(piece.dist) in KERNELS and support.is_unbounded(piece)
        if self.in_logs and has_kernel and not others:
            return self._by_kernel(value, piece)
        return self.density(value, integration.pieces(self.true))

    def logcdf(self, value: TensorVariable) -> TensorVariable:
        return self._tail(value, integration.pieces(self.true), upper=False)

    def logccdf(self, value: TensorVariable) -> TensorVariable:
        return self._tail(value, integration.pieces(self.true), upper=True)

    def top_coded(self, value: TensorVariable) -> TensorVariable:
        if isinstance(posted := law_of(self.true), PostedWage):
            return self.log_density(value, Seen(posted.sample, top_coded=True))
        return self.logccdf(value)

    def log_density(self, wage: TensorVariable, seen: Seen) -> TensorVariable:
        """As ``PostedWage.log_density``, for a report of such a wage."""
        posted = law_of(self.true)
        assert isinstance(posted, PostedWage)
        if isinstance(posted, OneMarket | LognormalMarkets):
            market = posted.market._replace(error_mean=-self.bias, error_sd=self.error_sd)
            return posting.log_density(wage, market, seen._replace(error=self.error))
        exact = partial(posted.log_density, seen=seen._replace(top_coded=False))
        pieces = [piece._replace(density=exact) for piece in support.pieces(self.true)]
        wage = pt.atleast_Nd(wage, n=seen.ndim)
        return self._tail(wage, pieces, True) if seen.top_coded else self.density(wage, pieces)

    def density(self, value: TensorVariable, pieces: list[Piece]) -> TensorVariable:
        report, inside = self._inside(value)
        constant = pt.log(self.error_sd * (report if self.in_logs else 1.0)) + LOG_ROOT_TWO_PI
        mean = self._mean(report, pieces, lambda z: -(z**2) / 2)
        return pt.switch(inside, mean - constant, -np.inf)

    def _tail(self, value: TensorVariable, pieces: list[Piece], upper: bool) -> TensorVariable:
        report, inside = self._inside(value)
        mean = self._mean(report, pieces, lambda z: log_normal_cdf(-z if upper else z))
        return pt.switch(inside, mean, pt.switch(pt.eq(value > 0, int(upper)), -np.inf, 0.0))

    def _inside(self, value: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """A report at which the formulas are finite, and whether it is the value."""
        inside = ~(pt.isinf(value) | (value <= (0 if self.in_logs else -np.inf)))
        return pt.switch(inside, value, 1.0), inside

    def _mean(
        self,
        report: TensorVariable,
        pieces: list[Piece],
        log_factor: Callable[[TensorVariable], TensorVariable],
    ) -> TensorVariable:
        """The log of the mean, over true wages, of a factor of the error's standard score."""
        sd, lower = self.error_sd, 0.0 if self.in_logs else -np.inf
        centre = report * pt.exp(-self.bias) if self.in_logs else report - self.bias

        def of_wage(x: TensorVariable) -> TensorVariable:
            return log_factor((pt.log(centre / x) if self.in_logs else centre - x) / sd)

        peak = centre, sd * centre if self.in_logs else sd
        return log_integral([nodes(piece, COARSE, lower, of_wage, peak) for piece in pieces])

    def _by_kernel(self, value: TensorVariable, piece: Piece) -> TensorVariable:
        """Accepted offers that are exponential, gamma or lognormal."""
        kind, scale, shape = KERNELS[support.family(piece.dist)](*support.parameters(piece.dist))
        report, inside = self._inside(value)
        inputs = pt.log(report / scale) - self.bias, piece.lower / scale, shape, self.error_sd
        exact = partial(_log_report_by_quadrature, kind)
        density = with_slopes(partial(_log_report, kind), exact, *pt.broadcast_arrays(*inputs))
        return pt.switch(inside, density - pt.log(report), -np.inf)


def _log_report(kind: int, *inputs: TensorVariable) -> list[TensorVariable]:
    """From (log report, floor, shape, sd) to the log report's density, and its four slopes."""
    joint, by_report, by_floor, by_shape, by_sd = Elemwise(NoisyWage(kind))(*inputs)
    share, _, share_by_floor, share_by_shape, _, _ = Elemwise(OfferTail(kind))(*inputs[1:3])
    return [joint - share, by_report, by_floor - share_by_floor, by_shape - share_by_shape, by_sd]


def _log_report_by_quadrature(kind: int, *inputs: TensorVariable) -> TensorVariable:
    log_report, floor, shape, sd = inputs
    offers = unit_offers(kind, shape)
    accepted = integration.normalised(support.cut(support.pieces(offers)[0], floor, np.inf))
    law = Report(offers, sd, pt.zeros(()), "multiplicative")
    return law.density(pt.exp(log_report), [accepted]) + log_report
