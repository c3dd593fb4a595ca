"""The Burdett–Mortensen wage offer density, Koop (2002), (2.2) and (2.3)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

# h is computed, so a wage that equals it on paper can exceed it by rounding.
_ROUNDING = 8 * np.finfo(float).eps


def equilibrium_wage_logpdf(
    wage: Any, reservation_wage: Any, productivity: Any, kappa: Any
) -> TensorVariable:
    r"""The log density of Burdett–Mortensen wage offers. `EquilibriumWage` is the distribution.

    $$f(w) = \frac{1 + \kappa}{2\kappa\sqrt{(p - r)(p - w)}}, \qquad
    r \le w \le p - \frac{p - r}{(1 + \kappa)^2}.$$

    The arguments broadcast. Outside the support, or unless $p > r$ and $\kappa > 0$, the value is
    `-inf` and the gradient is zero. A NaN argument gives NaN.

    Parameters
    ----------
    wage, reservation_wage, productivity
        $w$, $r$ and $p$.
    kappa
        $\kappa$, the number of offers on the job per layoff.

    Examples
    --------
    ```python
    lz.custom_ops.equilibrium_wage_logpdf([150.0, 300.0], 100, 400, 2).eval()
    ```
    """
    w, r, p, kappa = (
        pt.as_tensor(x).astype("float64") for x in (wage, reservation_wage, productivity, kappa)
    )
    least_margin = (p - r) / (1 + kappa) ** 2 - _ROUNDING * abs(p)
    inside = (kappa > 0) & (w < p) & (w >= r) & (p - w >= least_margin)
    unknown = pt.isnan(w) | pt.isnan(r) | pt.isnan(p) | pt.isnan(kappa)
    # The branch that is not taken is differentiated too, so it must stay finite.
    surplus, margin, kappa = (pt.switch(x > 0, x, 1.0) for x in (p - r, p - w, kappa))
    density = pt.log((1 + 1 / kappa) / 2) - pt.log(surplus) / 2 - pt.log(margin) / 2
    return pt.switch(inside, density, pt.switch(unknown, np.nan, -np.inf))
