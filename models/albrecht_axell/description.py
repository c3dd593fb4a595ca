"""The Albrecht–Axell model in symbols and words."""

import re
from functools import partial

from laborzoo.results.description import Description, Term

from .options import Options

_MONEY, _CHANCE = "wage units", "probability per period"

TERMS = {
    "shares": Term(r"\beta", "share of workers of each type", "share"),
    "share_prob": Term(r"p_\beta", "parameter of the types' binomial shares", "probability"),
    "leisure": Term("z", "value of a period without work", _MONEY),
    "lowest_leisure": Term("z_0", "lowest value of a period without work", _MONEY),
    "leisure_steps": Term(r"\Delta z", "step in leisure, at evenly spaced types", _MONEY),
    "log_productivity_mean": Term(r"\mu", "mean log productivity of all firms", f"log {_MONEY}"),
    "log_productivity_sd": Term(r"\sigma", "sd of log productivity", "log points"),
    "alpha": Term(r"\alpha", "chance of an offer if every firm were active", _CHANCE),
    "exit_rate": Term(r"\tau", "chance of leaving the market", _CHANCE),
    "error_sd": Term(r"\sigma_u", "sd of the error in a reported log wage", "log points"),
    "arrival": Term("p", "chance of an offer", _CHANCE),
    "offer_probs": Term(r"\gamma", "share of offers at each wage", "share"),
    "wages": Term("w", "each type's reservation wage", _MONEY),
    "hazards": Term("h", "each type's chance of taking a job", _CHANCE),
    "mean_duration": Term("", "mean wait of the workers who are hired", "periods"),
    "unemployment": Term("", "unemployment rate in the steady state", "share"),
    "lowest_wage": Term("w_0", "lowest wage that a worker would take", _MONEY),
    "mean_offer": Term("", "mean wage offered", _MONEY),
    "mean_accepted": Term("", "mean wage accepted", _MONEY),
    "output": Term("", "output per worker and period", _MONEY),
    "leisure_value": Term("", "value of leisure per worker and period", _MONEY),
    "welfare": Term("", "output plus the value of leisure", _MONEY),
    "true_log_sd": Term("", "sd of true log accepted wages", "log points"),
    "true_sd_over_mean": Term("", "sd of true accepted wages, over their mean", "ratio"),
    "reported_log_sd": Term("", "sd of reported log wages", "log points"),
    "error_share": Term("", "part of the variance of reported log wages that is error", "share"),
    "elasticity": Term("", "elasticity of mean duration to the benefit"),
    "semi_elasticity": Term("", "rise in log mean duration with the benefit", "per wage unit"),
}


def describe(options: Options) -> Description:
    """The search of workers, then the equilibrium if it is imposed, and then what is observed."""
    n = options.types - 1
    equations = [
        (
            f"There are {options.types} types of worker, in shares β. An offer arrives with "
            "probability p in each period, and is of the k-th wage with probability γₖ. Type j "
            "takes the j-th wage or any higher one, and keeps the job for life.",
            rf"h_j = p \sum_{{k=j}}^{{{n}}} \gamma_k",
        ),
        (
            "A worker leaves the market with probability τ in each period. So the chance of a job "
            "after d periods, counted from 0, is a mixture over the types.",
            rf"P(d) = \sum_{{j=0}}^{{{n}}} \beta_j h_j (1 - h_j)^d (1 - \tau)^d",
        ),
    ]
    if options.shares == "binomial":
        binomial = rf"\beta_j = \binom{{{n}}}{{j}} p_\beta^j (1 - p_\beta)^{{{n} - j}}"
        equations.append(("The types' shares are binomial.", binomial))
    if options.equilibrium:
        equations += _equilibrium(options)
    else:
        equations.append(("The offers are unrestricted: nothing is assumed about firms.", ""))
    sd = r"\sigma_u" if options.errors == "common" else r"\sigma_{u,k}"
    error = rf"\ln w^{{obs}} = \ln w_k + u, \quad u \sim N(0, {sd}^2)"
    equations.append(("Any wages in the data are reported with error.", error))
    named = partial(re.sub, "period", options._period)
    terms = {name: Term(x.symbol, named(x.words), named(x.unit)) for name, x in TERMS.items()}
    return Description([(named(words), latex) for words, latex in equations], terms)


def _equilibrium(options: Options) -> list[tuple[str, str]]:
    floor = f" No wage may be below {options.minimum_wage:g}." * bool(options.minimum_wage)
    steps = f" The steps from one z to the next are a polynomial in j of degree {options.degree}."
    return [
        (
            "Each wage is the reservation wage of one type, whose leisure is worth z. The discount "
            f"factor δ is assumed to be {options.discount:g}, and the benefit b is "
            f"{options.benefit:g}.{floor}{steps * (options.leisure == 'polynomial')}",
            r"w_j = z_j + b + \frac{\delta (1 - \tau) p}{1 - \delta (1 - \tau)}"
            r" \sum_{k > j} \gamma_k (w_k - w_j)",
        ),
        (
            "A firm's productivity λ has the lognormal distribution A, with parameters μ and σ. It "
            "posts the wage that earns it most, which sets γ, or stays out if λ is below w₀.",
            r"\max_k \; (\lambda - w_k) \sum_{j \le k} \frac{\beta_j}{\tau + (1 - \tau) h_j}",
        ),
        (
            "The chance of an offer is assumed to be proportional to a power of the share of "
            "firms that are active.",
            rf"p = \alpha (1 - A(w_0))^{{{options.matching_exponent:g}}}",
        ),
    ]
