"""The Geweke–Keane model in symbols and words."""

from laborzoo.results.description import Description, Term

from .options import Options
from .states import COLLEGE

_MONEY, _YEARLY = "wage units", "log points per year"

TERMS = {
    "wage_intercept": Term(r"\beta_0", "intercept of the log wage offer", f"log {_MONEY}"),
    "schooling_return": Term(r"\beta_s", "return to a year of school", _YEARLY),
    "experience_return": Term(r"\beta_x", "return to experience in each occupation", _YEARLY),
    "experience_curvature": Term(r"\beta_{xx}", "effect of its square", f"{_YEARLY} squared"),
    "wage_effects": Term(r"\beta_c", "effect of each covariate on the log offer", "log points"),
    "wage_covariance": Term(r"\Sigma_\varepsilon", "covariance of wage shocks", "log points²"),
    "tuition": Term(r"\alpha_1", f"cost of a year of school beyond {COLLEGE}", _MONEY),
    "reentry_cost": Term(r"\alpha_2", "cost of going back to school", _MONEY),
    "future": Term(r"\pi", "coefficients of the value of the future", _MONEY),
    "taste_covariance": Term(r"\Sigma_\eta", "covariance of taste shocks", f"{_MONEY}²"),
}


def describe(options: Options) -> Description:
    """The wage offers, the values of the alternatives, and the shocks."""
    covariates = options.wage_covariates
    equations = [
        (
            "In each period a person has a wage offer in each occupation j, which depends on years "
            "of schooling s and of experience x in each occupation k"
            + f", and on the terms c of {covariates}" * bool(covariates)
            + ". Only the wage that is accepted is seen.",
            r"\ln w_j = \beta_{0,j} + \beta_{s,j} s"
            r" + \sum_k (\beta_{x,jk} x_k + \beta_{xx,jk} x_k^2)"
            + r" + \beta_{c,j} c" * bool(covariates)
            + r" + \varepsilon_j",
        ),
        (
            f"The value of the future is a polynomial of degree {options.degree} in next period's "
            "experience, schooling, period and enrolment. Ψ holds its terms after an alternative, "
            "less those after a period at home. Against home, an occupation is worth",
            r"Z_j = w_j + \Psi_j \pi + \eta_j",
        ),
        (
            "The person takes the largest Z, or stays at home if all are negative. With d equal to "
            "1 just after a period in school, school is worth",
            rf"Z_s = -\alpha_1 1(s \ge {COLLEGE}) - \alpha_2 (1 - d) + \Psi_s \pi + \eta_s",
        ),
        (
            "The shocks are independent over time and between people. So the returns are corrected "
            "for selection on transitory shocks, and not for permanent differences in ability.",
            r"\varepsilon \sim N(0, \Sigma_\varepsilon), \quad \eta \sim N(0, \Sigma_\eta)",
        ),
    ]
    return Description(equations, TERMS)
