"""What a fit takes as given, and the quantities that each choice decides."""

import numpy as np

from laborzoo.results.assumptions import Alternative, Assumption, trimming
from laborzoo.results.fit import Fit

from .data import Workers
from .options import Options

_WAGE_EFFECTS = "mean_offer", "mean_earnings", "markdown"
_ONE_MARKET = "productivity", "markdown", "leisure"


def assumptions(fit: Fit[Options, Workers]) -> list[Assumption]:
    """κ if it is fixed, the kind of sample, the error and its mean, and the lowest wages."""
    options, found = fit.model, []
    effects = (*_WAGE_EFFECTS, *("jobs_lost", "unemployment") * options.markets_differ)
    if isinstance(kappa := fit.priors["kappa"], float):
        others = [_instead("kappa", x) for x in (kappa / 2, kappa * 2.5)]
        decides = (*_ONE_MARKET, "log_productivity_mean", "employed_arrival", "layoff_rate")
        found.append(Assumption("kappa", kappa, others, decides, effects))
    if options.mixing == "normal":
        other = _instead("sample", "earnings" if options.sample == "offers" else "offers")
        # In the basic model the lowest and the highest wage set r and p, whatever the sample.
        levels = "log_productivity_mean" if options.markets_differ else "reservation_wage"
        decided = ((levels, "markdown", "leisure"), effects) if options.extension else ()
        found.append(Assumption("sample", options.sample, [other], *decided))
    if options.has_error and options.mixing == "normal":
        other = _instead("error", "multiplicative" if options.error == "additive" else "additive")
        found.append(Assumption("error", options.error, [other], _ONE_MARKET, effects))
    if options.error == "multiplicative" and fit.priors["error_mean"] == 0:
        half_variance = float(np.mean([x["error_sd"] ** 2 for x in fit.parameter_draws(50)]) / 2)
        unbiased = Alternative("reports right on average", {"error_mean": half_variance})
        found.append(Assumption("error_mean", 0.0, [unbiased]))
    return [*found, trimming(fit)]


def _instead(name: str, value: float | str) -> Alternative:
    return Alternative(f"{name} = {value:{'' if isinstance(value, str) else 'g'}}", {name: value})
