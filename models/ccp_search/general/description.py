"""The general model in symbols and words, and what a fit of it takes as given."""

import numpy as np

from laborzoo.results.assumptions import Alternative, Assumption
from laborzoo.results.description import Description, Term

from .options import Options

_UTILITY, _FLOW, _RATE = "scale of the shock", "scale of the shock, per year", "per year"
_TERMS = {
    "wage_utility": Term(r"\alpha", "utility of the log wage, at the lowest wage", _FLOW),
    "risk_aversion": Term(r"\theta", "relative risk aversion"),
    "amenities": Term(r"\phi", "utility of a job type, over that of the first", _FLOW),
    "switching_cost": Term("c", "cost of a move between two job types", _UTILITY),
    "arrival": Term(r"\lambda", "rate of offers of a type, by the type held", _RATE),
    "separation": Term(r"\delta_0", "rate of job loss", _RATE),
    "offer_log_odds": Term("", "an offer in a bin, against one in the lowest", "log odds"),
    "offers": Term("f", "offers to the employed in each wage bin", "share"),
    "unemployed_arrival": Term(r"\lambda(t)", "rate of offers to the unemployed", _RATE),
    "unemployment_payoff": Term(r"\rho V_0(0)", "value of a new spell, as a flow", _FLOW),
    "value_lost": Term("V_0(0) - V_0(t)", "fall in the value of unemployment", _UTILITY),
    "unemployment_flow": Term("b(t)", "payoff out of work, less that of the lowest wage", _FLOW),
    "within_firm": Term(r"\delta", "rate of a move within the firm", _RATE),
}


def describe(options: Options) -> Description:
    """The equations of §2."""
    utility = r"\ln x" if options.utility == "log" else r"\frac{x^{1-\theta} - 1}{1 - \theta}"
    cycle = " Rates and offers differ by aggregate state, which changes at assumed rates."
    equations = [
        (
            "A job i is a wage bin and a job type. An offer comes with a logistic shock to its "
            "appeal, so a worker moves to the job j at this rate. Λ is the logistic distribution "
            f"function.{cycle * (options.state_changes is not None)}",
            r"h_{ij} = \lambda_{ij} f_j \Lambda(V_j - V_i - c_{ij})",
        ),
        (
            "A job is worth its wage and amenity, the risk of losing it, the moves within its firm "
            f"and the offers that it brings. ρ is assumed to be {options.discount_rate:g} a year.",
            r"\rho V_i = u_i + \phi_i + \delta_{0i} (V_0(0) - V_i) + \sum_j \delta_{ij} (V_j - V_i)"
            r" + \sum_j \lambda_{ij} f_j \ln(1 + e^{V_j - V_i - c_{ij}})",
        ),
        ("With x the wage over the lowest bin's, its utility is this.", rf"u = \alpha {utility}"),
        (
            f"Unemployment has {options.stretches} stretches. Its offers g are assumed to be f "
            f"weighted by the wage to the power {options.offer_tilt}. Only that tells few offers "
            "that are readily accepted from many that are mostly refused.",
            r"h_j(t) = \lambda_j(t) g_j(t) \Lambda(V_j - V_0(t))",
        ),
        (
            "The flow payoff b(t) is what makes that value optimal.",
            r"\rho V_0(t) = b(t) + \sum_j \lambda_j(t) g_j(t) \ln(1 + e^{V_j - V_0(t)})"
            r" + \frac{dV_0}{dt}",
        ),
    ]
    return Description(equations, _TERMS)


def assumptions(options: Options) -> list[Assumption]:
    """The restriction on offers to the unemployed, the discount rate and the number of bins."""
    others = {
        "offer_tilt": [np.add(options.offer_tilt, x).tolist() for x in (-0.5, 0.5)],
        "discount_rate": [options.discount_rate * x for x in (0.5, 2)],
        "wage_bins": [options.wage_bins + 1] if isinstance(options.wage_bins, int) else [],
    }
    decides = {"offer_tilt": ("unemployed_arrival", "unemployment_payoff", "unemployment_flow")}
    return [
        Assumption(
            name,
            getattr(options, name),
            [Alternative(f"{name} = {x}", {name: x}) for x in values],
            decides.get(name, ()),
        )
        for name, values in others.items()
    ]
