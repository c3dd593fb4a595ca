"""The model in symbols and words, and what it takes as given."""

from laborzoo.results.assumptions import Alternative, Assumption, trimming
from laborzoo.results.description import Description, Term
from laborzoo.results.fit import Fit

from ..columns import Rows
from .options import Options

_WAGE, _RATE = "unit of the wages", "per period"
_TERMS = {
    "arrival": Term(r"\lambda_0", "rate at which the unemployed get offers", _RATE),
    "employed_arrival": Term(r"\lambda_1", "rate at which the employed get offers", _RATE),
    "layoff_rate": Term(r"\delta", "rate of layoff", _RATE),
    "reallocation_rate": Term(r"\lambda_2", "rate of forced moves to a fresh offer", _RATE),
    "wage_shape": Term(r"\theta", "change in the log density of log wages between knots", "log"),
    "lower_tail": Term("a", "slope of that log density below the first knot", "elasticity"),
    "upper_tail": Term("b", "Pareto index of wages above the last knot", "elasticity"),
    "wage_level": Term("c", "factor on all wages", "ratio"),
    "kappa": Term(r"\kappa", "offers on the job for each fall from the ladder", "ratio"),
    "markdown": Term("1 - w/p", "mean share of a worker's product that the firm keeps", "share"),
    "unemployment": Term("u", "unemployment rate", "share"),
    "mean_duration": Term(r"1/\lambda_0", "mean length of a spell of unemployment", "periods"),
    "offers_lost": Term("", "share of offers that came from firms which close", "share"),
    "lowest_wage": Term("", "lowest wage, or the 1st percentile if that is higher", _WAGE),
    "mean_wage": Term("E(w)", "mean wage of the employed", _WAGE),
}


def describe(options: Options) -> Description:
    """The equations under these options."""
    forced = (
        "At the rate λ₂ a worker must take a fresh offer." if options.reallocation else "λ₂ = 0."
    )
    equations = [
        (
            "Offers from F reach the unemployed at the rate λ₀ and the employed at λ₁, and layoffs "
            f"come at δ. {forced} A job that pays w ends at a constant rate.",
            r"\delta + \lambda_2 + \lambda_1 (1 - F(w))",
        ),
        (
            "Flows balance, which ties the offers to the wages of the employed, G. The log density "
            "of log wages is linear between knots, and in each tail.",
            r"1 - F = \frac{1 - G}{1 + \kappa G}, \quad \kappa = \frac{\lambda_1}{\delta + "
            r"\lambda_2}, \quad u = \frac{\delta}{\delta + \lambda_0}",
        ),
        (
            "Each firm posts the wage that maximises its profit, which reveals its productivity. "
            "The theory needs that to rise with the wage.",
            r"p(w) = w + \frac{1 + \kappa G(w)}{2 \kappa g(w)}",
        ),
    ]
    unit = options.time_unit or "period"
    terms = {name: x._replace(unit=x.unit.replace("period", unit)) for name, x in _TERMS.items()}
    return Description(equations, terms)


def assumptions(fit: Fit[Options, Rows]) -> list[Assumption]:
    """Forced moves can be ruled out only if no move was to a lower wage."""
    forced, count, panel = fit.model.reallocation, len(fit.model.knots), fit.checked
    knots = [Alternative(f"knots = {n}", {"knots": n}) for n in (count // 2 + 1, 2 * count - 1)]
    other = [Alternative(f"reallocation = {not forced}", {"reallocation": not forced})]
    other *= not (panel.next_wage <= panel.wage).any()
    return [
        Assumption("reallocation", forced, other),
        Assumption("knots", count, knots),
        trimming(fit, blank=True),
    ]
