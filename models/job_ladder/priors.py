"""The parameters and their default priors, which are wide enough for any unit of time or money."""

import math

from ..parameters import Parameter
from ..priors import Prior
from .options import Options

RATES = {
    "arrival": Parameter(Prior("LogNormal", mu=math.log(0.3), sigma=2), optional=True),
    "employed_arrival": Parameter(Prior("LogNormal", mu=math.log(0.1), sigma=2)),
    "layoff_rate": Parameter(Prior("LogNormal", mu=math.log(0.03), sigma=2)),
    "reallocation_rate": Parameter(Prior("LogNormal", mu=math.log(0.03), sigma=2)),
}
SHAPE_SD = 1.5  # Between the default knots, a lognormal's log density changes by at most 1.2.
_TAIL = Parameter(Prior("LogNormal", mu=math.log(5), sigma=1.5), varies=False)


def parameters_of(options: Options) -> dict[str, Parameter]:
    """``wage_level`` is there for a formula to shift. The knots already set the level of wages."""
    stretches = len(options.knots) - 1 if isinstance(options.knots, tuple) else None
    shape = Prior("Normal", mu=0, sigma=SHAPE_SD)
    return {
        **{n: x for n, x in RATES.items() if options.reallocation or n != "reallocation_rate"},
        "wage_shape": Parameter(shape, above=-math.inf, shape=(stretches,), varies=False),
        "lower_tail": _TAIL,
        "upper_tail": _TAIL,
        "wage_level": Parameter(1.0),
    }
