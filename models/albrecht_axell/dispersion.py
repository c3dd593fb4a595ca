"""Where wage dispersion comes from: the firms behind each wage, and measurement error."""

import numpy as np
from scipy import special

from laborzoo.custom_ops.nash import solver as nash_solver
from laborzoo.custom_ops.nash.response import MEAN, SD
from laborzoo.custom_ops.nash.search import converged

from .market import Market, in_equilibrium
from .outcomes import accepted_probs, log_outflow


def wage_variance(market: Market, with_error: bool) -> dict[str, np.ndarray]:
    """By market, for accepted wages. A report is the true wage times a lognormal error."""
    accepted, wages = accepted_probs(market), np.exp(market.log_wages)

    def variance(x: np.ndarray) -> np.ndarray:
        return (accepted * (x - (accepted * x).sum(axis=-1, keepdims=True)) ** 2).sum(axis=-1)

    found = {
        "true_log_sd": np.sqrt(variance(market.log_wages)),
        "true_sd_over_mean": np.sqrt(variance(wages)) / (accepted * wages).sum(axis=-1),
    }
    if with_error:
        error = (accepted * market.error_sd**2).sum(axis=-1)
        found["reported_log_sd"] = np.sqrt(total := variance(market.log_wages) + error)
        found["error_share"] = error / total
    return found


def firms(economies: np.ndarray) -> dict[str, np.ndarray]:
    """By economy and wage: l(w) of (10) over its mean among active firms, and (7) at that size.

    A wage that no firm offers has NaN.
    """
    solved = converged(nash_solver.solve(economies))
    market = in_equilibrium(economies, solved, np.ones_like(solved[:, 0]))
    mean, sd, wages = economies[:, [MEAN]], economies[:, [SD]], solved[:, 1]
    lower = solved[:, 2] / sd
    upper = np.column_stack([lower[:, 1:], np.full(len(lower), np.inf)])
    upper[upper <= lower] = np.nan
    log_offered = _log_mass(lower, upper)
    log_ratio = np.clip(
        sd**2 / 2 + _log_mass(lower - sd, upper - sd) - log_offered, *(sd * [lower, upper])
    )
    productivity = np.exp(mean + log_ratio)

    log_supply = np.logaddexp.accumulate(np.log(market.shares) - log_outflow(market), axis=-1)
    log_workers = np.where(np.isnan(upper), -np.inf, log_supply + log_offered - solved[:, 0, :1])
    log_size = log_supply - special.logsumexp(log_workers, axis=-1, keepdims=True)
    with np.errstate(over="ignore"):  # Without exits, a firm in the far tail is beyond any float.
        size = np.where(np.isnan(upper), np.nan, np.exp(log_size))
    return {"size": size, "productivity": productivity, "profit": size * (productivity - wages)}


def _log_mass(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """ln P(lower < Z < upper), from whichever tail is nearer."""
    near, far = (
        special.log_ndtr(np.where(lower > 0, -a, b)) for a, b in ((lower, upper), (upper, lower))
    )
    return near + np.log(-np.expm1(np.minimum(far - near, -np.finfo(float).eps)))
