"""What the wages imply about each worker's error and employer: Koop (2002), §1 and §5."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from laborzoo.distributions.market import Market, ladder_productivity
from laborzoo.errors import SpecificationError
from laborzoo.results.drawing import finish
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted
from laborzoo.results.policy import described

from ..people import draws_by_market
from . import simulator
from .data import Workers
from .likelihood import Jobs
from .options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS, _STEP = 50, 1e-4
_PERCENTILES = np.arange(1, 100)


def expected_errors(market: Market, options: Options, wage: np.ndarray) -> np.ndarray:
    """E[ε | w] = με + σε² d ln f/dw, by Tweedie's formula; for an error in logs, with w in logs."""
    step, in_logs = _STEP * market.error_sd, options.error == "multiplicative"
    moved = [wage * np.exp(x) if in_logs else wage + x for x in (step, -step)]
    rows = np.column_stack([np.concatenate(moved), np.zeros((2 * wage.size, 2))])
    density = Jobs(rows, np.inf, np.zeros(len(rows))).evaluate(market, options)
    slope = np.subtract(*density.reshape(2, -1)) / (2 * step) + in_logs
    return market.error_mean + market.error_sd**2 * slope


def error_table(fit: Fit[Options, Workers], level: float = 0.95) -> pd.DataFrame:
    """The correlation of wages with their expected errors, in the data and in replicas of them."""
    options, workers = fit.model, _one_market(fit)
    if not options.has_error or options.mixing == "dirichlet":
        raise SpecificationError(
            "This table needs a normal measurement error. Use extension='error' or 'both', with "
            "mixing='normal'."
        )
    rng, rows = np.random.default_rng(0), []
    uncapped = Options(options.extension, sample=options.sample, error=options.error)
    scale = np.log if options.error == "multiplicative" else np.asarray
    for params in fit.parameter_draws(_DRAWS):
        market = Market(**params)._replace(layoff_rate=None)
        again = simulator.simulate(market, min(workers.wage.size, 2000), uncapped, rng)["wage"]
        row = {}
        samples = {"correlation": workers.wage, "correlation_if_true": again.to_numpy()}
        for name, wage in samples.items():
            weights = workers.wage_shares if wage is workers.wage else None
            spread = np.cov(scale(wage), expected_errors(market, options, wage), aweights=weights)
            row[name] = spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1])
        rows.append(row | {"error_share": market.error_sd**2 / scale(again).var()})
    return noted(
        described(pd.DataFrame(rows), level).rename_axis("outcome"),
        "correlation is that of a reported wage with the error that it makes likely, at each of "
        f"{len(rows)} posterior draws. correlation_if_true is the same in data simulated from the "
        "fit. It is negative too, because the error is independent of the true wage and not of "
        "the report. Only a gap between the two counts against the model.",
        "error_share is the error's part of the variance of reported "
        f"{'log ' * (options.error == 'multiplicative')}wages, in the model.",
    )


def kernel_table(fit: Fit[Options, Workers]) -> pd.DataFrame:
    """By percentile of wages: a kernel estimate of their density, and what would explain it all."""
    workers, draws = _one_market(fit), draws_by_market(fit)
    if workers.wage.min() <= 0:
        raise SpecificationError("The kernel estimate is in logs, so every wage must be above 0.")
    kappa, logs = draws["kappa"].mean(), np.log(workers.wage)
    weights = np.ones(logs.size) if workers.wage_shares is None else workers.wage_shares
    weights = weights / weights.sum()
    wage = np.quantile(workers.wage, _PERCENTILES / 100, weights=weights, method="inverted_cdf")
    width = 1.06 * np.sqrt(np.cov(logs, aweights=weights)) * (weights @ weights) ** 0.2
    scores = ((at - logs) / width for at in np.log(wage))
    below, density = np.array([[special.ndtr(z), np.exp(-(z**2) / 2)] @ weights for z in scores]).T
    density /= np.sqrt(2 * np.pi) * width * wage

    employed, earnings = below, density
    if fit.model.sample == "offers":
        employed = below / (leaving := 1 + kappa * (1 - below))
        earnings = (1 + kappa) * density / leaving**2
    productivity = ladder_productivity(wage, employed, earnings, kappa)
    columns = {"wage": wage, "density": density, "productivity": productivity}
    notes = [
        "productivity is that of the firm which would post each wage, if firms differed within "
        f"one market (Bontemps, Robin and van den Berg 2000), at kappa = {kappa:.3g}. It rests on "
        f"a normal kernel of width {width:.3g} in log wages, which is biased near either end."
    ]
    if (np.diff(productivity) < 0).any():
        notes.append(
            "That theory needs productivity to rise with the wage, and here it also falls."
        )
    if "productivity" in draws:
        r, p = draws["reservation_wage"].mean(), draws["productivity"].mean()
        offers = (1 + kappa) * earnings / (1 + kappa * employed) ** 2
        columns["error"] = p - wage - ((1 + kappa) / (2 * kappa * offers)) ** 2 / (p - r)
        notes.append(
            "error is what must be added to each wage for the basic model's density to equal the "
            "kernel estimate, at the posterior means of the reservation wage and productivity."
        )
    return noted(pd.DataFrame(columns, pd.Index(_PERCENTILES, name="percentile")), *notes)


def draw_kernel(fit: Fit[Options, Workers], axes: "Axes") -> None:
    """The kernel estimate of productivity, against the wage."""
    table = kernel_table(fit)
    axes.plot(table["wage"], table["productivity"], "k", label="kernel estimate")
    axes.plot(table["wage"], table["wage"], ":", color="0.5", label="the wage")
    labels = {"xlabel": "wage, in the data's unit", "ylabel": "productivity", "yscale": "log"}
    finish(axes, title="Productivity that would explain all wage dispersion", **labels)


def _one_market(fit: Fit[Options, Workers]) -> Workers:
    workers = fit.checked
    if fit.model.formulas or workers.exact_wage.size < workers.wage.size:
        raise SpecificationError(
            "This needs the exact wages of one market. Fit a group without formulas, and without "
            "top-coded wages."
        )
    return workers
