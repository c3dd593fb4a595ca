"""Summaries of draws, and the reasons not to trust them."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import arviz_stats as azs
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

R_HAT_LIMIT = 1.01
ESS_LIMIT = 400
_LEAST_DRAWS = 4
_NAMED = 8
_UNMOVED = 0.08  # The largest gap between the prior's and the posterior's distribution functions.


def scalar_draws(posterior: xr.DataTree) -> dict[str, np.ndarray]:
    """A chain-by-draw array for each scalar. An element of a vector is named ``name[label]``."""
    draws = {}
    for name, variable in posterior.data_vars.items():
        variable = variable.transpose("chain", "draw", ...)
        axes = [variable[dim].values for dim in variable.dims[2:]]
        for index in np.ndindex(variable.shape[2:]):
            draws[element_name(name, axes, index)] = variable.values[(..., *index)].astype(float)
    return draws


def element_name(name: Any, axes: Sequence[Any], index: tuple[int, ...]) -> str:
    """``name[label]``, given the labels along each axis."""
    labels = ", ".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
    return f"{name}[{labels}]" if index else str(name)


def variable_of(element: str) -> str:
    """The variable that ``name[label]`` belongs to."""
    return element.partition("[")[0]


def convergence(draws: np.ndarray) -> dict[str, float]:
    """R-hat, effective sample sizes and the mean's Monte Carlo error; NaN where undefined."""
    result = dict.fromkeys(("mcse_mean", "ess_bulk", "ess_tail", "r_hat"), np.nan)
    if draws.shape[1] < _LEAST_DRAWS or not np.isfinite(draws).all() or np.ptp(draws) == 0:
        return result
    # A chain that never moves has no variance, and gives an infinite or undefined R-hat.
    with np.errstate(divide="ignore", invalid="ignore"):
        result["mcse_mean"] = float(azs.mcse(draws, method="mean"))
        result["ess_bulk"] = float(azs.ess(draws, method="bulk"))
        result["ess_tail"] = float(azs.ess(draws, method="tail", prob=(0.05, 0.95)))
        if len(draws) > 1:
            result["r_hat"] = float(azs.rhat(draws))
    return result


def bulk_ess(draws: np.ndarray) -> float:
    """The effective sample size, which for draws that never move is 1."""
    return float(azs.ess(draws, method="bulk")) if np.ptp(draws) else 1.0


def describe(draws: np.ndarray, level: float) -> dict[str, float]:
    """The mean, the sd, and the central interval that holds ``level`` of the draws."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    sd = draws.std(ddof=1) if draws.size > 1 else np.nan
    return {"mean": draws.mean(), "sd": sd, "lower": lower, "upper": upper}


def _listed(names: Sequence[str]) -> str:
    """The summary has them all."""
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def sampling_problems(table: pd.DataFrame, chains: int, divergences: int) -> list[str]:
    """In plain words, why the draws may not represent the posterior."""
    problems = []
    if undefined := list(table.index[table["ess_bulk"].isna()]):
        problems.append(
            f"Convergence cannot be judged for {_listed(undefined)}: the draws are too few, "
            "never move, or are not finite."
        )
    table = table.drop(undefined)
    if chains == 1:
        problems.append("One chain cannot show convergence. Run at least two.")
    elif len(apart := table["r_hat"][~(table["r_hat"] < R_HAT_LIMIT)]):
        problems.append(
            f"The chains disagree about {_listed(apart.index)} (R-hat up to {apart.max():.3f}; "
            f"it should be below {R_HAT_LIMIT}). Do not use these numbers. Raise tune and draws, "
            "or try another sampler."
        )
    ess = table[["ess_bulk", "ess_tail"]].min(axis="columns")
    if len(few := ess[ess < ESS_LIMIT]):
        problems.append(
            f"The draws of {_listed(few.index)} are worth as few as {few.min():.0f} independent "
            f"ones (ESS; it should be at least {ESS_LIMIT}), so their summaries are noisy. "
            "Raise draws."
        )
    if divergences:
        problems.append(
            f"NUTS had {divergences} divergences, so it may have missed part of the posterior. "
            "Pass a higher target_accept, or try another sampler."
        )
    return problems


def unmoved_from_prior(draws: Mapping[str, np.ndarray], priors: Mapping[str, Any]) -> list[str]:
    """Name the parameters whose posterior is hard to tell from their prior."""
    unmoved = [
        name
        for name, x in draws.items()
        if not getattr(prior := priors.get(variable_of(name)), "joint", True)
        and stats.kstest(x.ravel(), cast(Any, prior).scipy.cdf).statistic < _UNMOVED
    ]
    if not unmoved:
        return []
    return [
        f"The data did not move {_listed(unmoved)} from the prior, so what is reported for it "
        "is your assumption and not a finding. Other parameters may depend on that assumption."
    ]
