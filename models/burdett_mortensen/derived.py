"""Quantities that a fit reports beside its parameters."""

from typing import Any

import pymc as pm
from pytensor.graph.traversal import ancestors

from laborzoo.distributions.market import Market
from laborzoo.distributions.posting import mean_productivity

NAMES = ("max_wage", "markdown", "employed_arrival", "leisure", "clusters")


def report_derived(market: Market) -> None:
    """Add those that the market's parameters decide to the PyMC model in context."""
    productivity = mean_productivity(market)
    if market.productivity is not None:
        _report("max_wage", market.max_wage)
    # Under a Dirichlet process, mean productivity depends on the clusters too.
    if market.productivity is not None or market.concentration is None:
        _report("markdown", market.markdown(productivity))
    if market.layoff_rate is not None:
        _report("employed_arrival", market.kappa * market.layoff_rate)
        if market.arrival is not None:
            _report("leisure", market.leisure(productivity))


def _report(name: str, value: Any) -> None:
    """A quantity that fixed parameters alone decide has no posterior, and is left out."""
    if set(pm.modelcontext(None).free_RVs).intersection(ancestors([value])):
        pm.Deterministic(name, value)
