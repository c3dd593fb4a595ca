"""The model in symbols and words."""

from laborzoo.results.description import Description, Term

from .options import Options, period

_OFFERS = {
    "exponential": r"f(w) = \gamma e^{-\gamma w}",
    "gamma": r"f(w) = \frac{\gamma^{\sigma} w^{\sigma - 1} e^{-\gamma w}}{\Gamma(\sigma)}",
    "lognormal": r"\ln w \sim N(\mu, s^2)",
}
_WAGE, _CHANCE = "unit of the wages", "per period"
_TERMS = {
    "offer_rate": Term(r"\gamma", "rate of the offer distribution", "per unit of the wages"),
    "offer_shape": Term(r"\sigma", "shape of the offer distribution"),
    "log_offer_mean": Term(r"\mu", "mean of log offers", "log wage"),
    "log_offer_sd": Term("s", "sd of log offers", "log wage"),
    "arrival": Term("p", "chance of an offer", _CHANCE),
    "income": Term("y", "benefits and leisure, less the cost of search", _WAGE),
    "error_sd": Term(r"\tau", "sd of the error in log wages", "log wage"),
    "reservation_wage": Term("r", "reservation wage", _WAGE),
    "acceptance": Term(r"\Pi", "share of offers that are accepted", "share"),
    "hazard": Term(r"\lambda", "chance of finding a job", _CHANCE),
    "mean_duration": Term(r"1/\lambda", "mean length of a whole spell", "periods"),
    "mean_accepted_wage": Term(r"E(w \mid w \geq r)", "mean accepted wage", _WAGE),
    "unemployment": Term("u", "share of time spent unemployed in the long run", "share"),
}


def describe(options: Options) -> Description:
    """The equations under these options."""
    jobs, unit = "A job lasts for ever", period(options)
    weight = r"\frac{\beta}{1 - \beta}"
    if options.separation:
        jobs = f"A job ends with the assumed chance δ = {options.separation:g} a {unit}"
        weight = r"\frac{\beta}{1 - \beta (1 - \delta)}"
    equations = [
        (
            f"In each {unit} a searcher has the income y, and with the chance p meets a wage offer "
            f"w. Offers are assumed to be {options.offers}, including the refused ones, which are "
            "never seen.",
            _OFFERS[options.offers],
        ),
        (
            f"{jobs}, and the assumed discount factor is β = {options.discount:g} a {unit}. The "
            "searcher takes the first offer above the reservation wage r.",
            rf"r = y + {weight} \, p \int_r^{{\infty}} (w - r) f(w) \, dw",
        ),
        (
            "A share Π of offers is accepted, so a spell ends with the constant hazard λ, and its "
            "length T is geometric.",
            r"\Pi = P(w \geq r), \quad \lambda = p \Pi, \quad P(T > t) = (1 - \lambda)^t",
        ),
        (
            "Accepted wages are the offers above r, whatever the length of the spell.",
            r"g(w) = \frac{f(w)}{\Pi}, \quad w \geq r",
        ),
    ]
    if options.measurement_error:
        error = r"\ln w_{\text{reported}} \sim N(\ln w, \tau^2)"
        equations.append(("A wage is reported with an error.", error))
    if options.separation:
        steady = "In the long run, flows into and out of unemployment balance."
        equations.append((steady, r"u = \frac{\delta}{\delta + \lambda}"))
    terms = {name: x._replace(unit=x.unit.replace("period", unit)) for name, x in _TERMS.items()}
    return Description(equations, terms)
