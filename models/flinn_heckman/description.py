"""The model in symbols and words, and what it takes as given."""

from laborzoo.results.assumptions import Alternative, Assumption, trimming
from laborzoo.results.description import Description, Term
from laborzoo.results.fit import Fit

from ..columns import Rows
from .options import Options

_WAGE, _RATE = "unit of the wages", "per period"
_TERMS = {
    "arrival": Term(r"\lambda", "rate at which the unemployed meet firms", _RATE),
    "layoff_rate": Term(r"\eta", "rate at which jobs end", _RATE),
    "log_match_mean": Term(r"\mu", "mean of log match values", "log wage"),
    "log_match_sd": Term(r"\sigma", "sd of log match values", "log wage"),
    "reservation_wage": Term("r", "flow value of unemployment", _WAGE),
    "bargaining_power": Term(r"\alpha", "worker's share of the surplus", "share"),
    "error_sd": Term("s", "sd of the error in log wages", "log wage"),
    "hazard": Term("h", "rate of finding a job", _RATE),
    "unemployment": Term("u", "unemployment rate", "share"),
    "income": Term("b", "benefits and leisure, less the cost of search", _WAGE),
    "mean_duration": Term("1/h", "mean length of a whole spell of unemployment", "periods"),
    "mean_job_duration": Term(r"1/\eta", "mean length of a whole job", "periods"),
    "spike": Term("", "share of jobs at the minimum wage", "share"),
    "mean_wage": Term("E(w)", "mean wage of the employed", _WAGE),
    "worker_welfare": Term("", "mean income of the labour force", _WAGE),
    "firm_welfare": Term("", "profit per member of the labour force", _WAGE),
}
_EFFECTS = (
    *("reservation_wage", "unemployment", "mean_duration", "spike"),
    *("mean_wage", "worker_welfare", "firm_welfare"),
)


def describe(options: Options) -> Description:
    """The equations under these options."""
    unit = options.time_unit or "period"
    types = " Each type of job has its own λ, η, μ and σ, and h and r sum over types."
    minimum = f"The minimum wage m is {options.minimum_wage or 0:g}."
    equations = [
        (
            "The unemployed meet firms at the rate λ, and each match has a value x that is assumed "
            "to be lognormal. Jobs end at the rate η." + types * bool(options.job_types),
            r"\ln x \sim N(\mu, \sigma^2)",
        ),
        (
            "The worker gets the share α of the surplus over r, the flow value of unemployment. "
            + (minimum if options.minimum_wage else "There is no minimum wage, so m is 0."),
            r"w = \max(m, \alpha x + (1 - \alpha) r), \quad x \geq \max(m, r)",
        ),
        (
            f"The assumed discount rate, ρ = {options.discount_rate:.3g} a {unit}, gives the "
            "income b of the unemployed.",
            r"r = b + \frac{\lambda}{\rho + \eta} E[w - r; x \geq \max(m, r)]",
        ),
        (
            "Flows balance, and the time so far in either state is exponential.",
            r"h = \lambda P(x \geq \max(m, r)), \quad u = \frac{\eta}{\eta + h}",
        ),
    ]
    if options.measurement_error:
        error = r"\ln w_{\text{reported}} \sim N(\ln w - s^2 / 2, s^2)"
        equations.append(("A wage is reported with an error of mean one.", error))
    terms = {name: x._replace(unit=x.unit.replace("period", unit)) for name, x in _TERMS.items()}
    return Description(equations, terms)


def assumptions(fit: Fit[Options, Rows]) -> list[Assumption]:
    """The discount rate is no part of the likelihood, so its alternatives keep the draws."""
    model, noisy, power = fit.model, fit.model.measurement_error, fit.priors["bargaining_power"]
    rates = [float(f"{k * model.discount_rate:.2g}") for k in (0.5, 2) if model.discount_rate]
    others = [Alternative(f"discount_rate = {x}", given={"discount_rate": x}) for x in rates]
    found = [Assumption("discount_rate", model.discount_rate, others, ["income"], _EFFECTS)]
    if isinstance(power, float):
        others = _each("bargaining_power", *sorted({0.25, 0.5, 0.75} - {power}))
        decides = "log_match_mean", "log_match_sd"
        found.append(Assumption("bargaining_power", power, others, decides, _EFFECTS))
    if model.minimum_wage and not noisy:
        others = _each("tolerance", model.tolerance / 2, max(2 * model.tolerance, 0.02))
        found.append(Assumption("tolerance", model.tolerance, others))
    found.append(Assumption("measurement_error", noisy, _each("measurement_error", not noisy)))
    return found if model.minimum_wage else [*found, trimming(fit, blank=True)]


def _each(name: str, *values: float) -> list[Alternative]:
    return [Alternative(f"{name} = {x:{'' if x in (0, 1) else 'g'}}", {name: x}) for x in values]
