"""The model in symbols and words."""

from laborzoo.results.description import Description, Term

from .options import Options

_UTILITY, _LOG_ODDS, _RATE = "scale of the shock", "log odds", "per year"
_TERMS = {
    "shares": Term(r"\pi", "share of workers of the type", "share"),
    "arrival": Term(r"\lambda", "rate of offers to the employed", _RATE),
    "separation": Term(r"\delta", "rate of job loss", _RATE),
    "wage_utility": Term(r"\alpha", "utility of the log wage", f"{_UTILITY}, per year"),
    "switching_cost": Term("c", "cost of changing jobs", _UTILITY),
    "offer_cutoffs": Term(r"\theta^{\phi}", "first cutoff of offers, and log steps", _LOG_ODDS),
    "offer_wage_slope": Term(r"\theta^f_1", "shift to lower offers, per log wage", _LOG_ODDS),
    "offer_floor_shift": Term(r"\theta^f_2", "shift to lower offers in the lowest bin", _LOG_ODDS),
    "offer_type_shift": Term(r"\theta^f_3", "shift to lower offers for the type", _LOG_ODDS),
    "first_log_wage_mean": Term(r"\mu", "mean log first wage", "log wage"),
    "first_log_wage_sd": Term(r"\sigma", "sd of the log first wage", "log wage"),
    "period_effects": Term(r"\eta", "rise in the log first wage since period 1", "log wage"),
    "unemployed_arrival_curve": Term(
        r"\theta^{\lambda}", "cubic for the rate of offers to the unemployed", "log rate per year"
    ),
    "unemployed_arrival_power": Term(r"\nu", "the type's multiple of that cubic", "ratio"),
    "unemployed_arrival_shift": Term(r"\psi", "the type's shift of that cubic", "log rate"),
    "unemployed_offer_scale": Term(r"\beta", "multiple of the cutoffs for the unemployed", "ratio"),
    "unemployed_offer_shift": Term(r"\gamma_1", "shift to lower offers out of work", _LOG_ODDS),
    "unemployed_offer_trend": Term(r"\gamma_2", "shift to lower offers, per log day", _LOG_ODDS),
    "acceptance_start": Term("a_0", "constant in accepting the lowest wage", _LOG_ODDS),
    "acceptance_rise": Term("a", "rise in accepting the lowest wage, by the horizon", _LOG_ODDS),
    "floor_hazard_curve": Term(
        r"\theta^h", "curve for exits to the lowest wage bin", "log rate per year"
    ),
    "search_friction": Term(r"\lambda/\delta", "offers on the job for each job loss", "ratio"),
    "same_wage_acceptance": Term("p_{ww}", "chance of accepting one's own wage", "probability"),
    "unemployed_arrival_first": Term(r"\lambda(1)", "rate of offers on day 1 out of work", _RATE),
    "unemployed_arrival_last": Term(r"\lambda(T)", "rate of offers at the horizon", _RATE),
    "unemployed_acceptance_first": Term("", "offers accepted on day 1 out of work", "share"),
    "unemployed_acceptance_last": Term("", "offers accepted at the horizon", "share"),
    "days_unemployed": Term("", "mean spell, with the last hazard kept past the horizon", "days"),
    "days_on_benefit": Term("", "mean time before a job is found or benefits end", "days"),
    "employed_by_horizon": Term("", "spells that end by the horizon", "share"),
    "accepted_wage": Term("", "mean wage of the job that ends a spell", "the data's wage unit"),
    "share_in_lowest_bin": Term("", "spells that end in the lowest wage bin", "share"),
    "unemployment_value": Term(
        "V_0(0)", "value of a new spell, less that of the lowest wage for ever", _UTILITY
    ),
    "duration_elasticity": Term("", "elasticity of the mean spell to the benefit", "ratio"),
}
_ACCEPTANCE = {
    "rising": (
        "The log odds of accepting the lowest wage cannot fall. They give the value of "
        "unemployment.",
        r"V_1 - V_0(t) = a_0 + a_1 \frac{\ln t}{\ln T} + a_2 \tau + a_3 \tau^3",
    ),
    "hazard": (
        "Exits to the lowest wage follow a curve, which gives the value of unemployment.",
        r"\ln h_1(t) = \theta^h_0 + \frac{\theta^h_1 + \theta^h_2 \ln t}{t}"
        r" + \theta^h_3 \tau^2 + \theta^h_4 \tau^3",
    ),
}


def describe(options: Options) -> Description:
    """The equations of §2 and §5."""
    types = f" Workers are of {options.types} unobserved types, in shares π." * (options.types > 1)
    floor = ", and is censored at the minimum wage" * (options.minimum_wage is not None)
    equations = [
        (
            "Wages lie in bins. An offer comes with a logistic shock to its appeal, so a worker at "
            f"the wage w moves to v at this rate. Λ is the logistic distribution function.{types}",
            r"h_{wv} = \lambda f_{wv} \Lambda(V_v - V_w - c)",
        ),
        (
            "A job is worth its wage, the risk of losing it and the offers that it brings. The "
            f"discount rate ρ is assumed to be {options.discount_rate:g} a year, and w₁ is the "
            "lowest bin's wage.",
            r"\rho V_w = \alpha \ln\frac{w}{w_1} + \delta (V_0(0) - V_w)"
            r" + \lambda \sum_v f_{wv} \ln(1 + e^{V_v - V_w - c})",
        ),
        (
            "Offers to the employed follow an ordered logit. The log of each step between its "
            "cutoffs φ is quadratic in the log wage.",
            r"\sum_{u \le v} f_{wu} = \Lambda(\phi_v + \theta^f_1 \ln\frac{w}{w_1}"
            r" + \theta^f_2 [w = w_1]" + r" + \theta^f_3" * (options.types > 1) + ")",
        ),
        (
            f"If the data are spells, a worker's first wage is log-normal{floor}.",
            r"\ln w \sim N(\mu" + r" + \eta" * (options.periods > 1) + r", \sigma^2)",
        ),
        (
            "If the data have unemployment, it ends on day t at the wage v at this rate. Spells "
            f"are censored at the horizon, T = {options.horizon} days, and τ is t/T.",
            r"h_v(t) = \lambda(t) g_v(t) \Lambda(V_v - V_0(t))",
        ),
        (
            "The log rate of offers to the unemployed is a cubic.",
            r"\ln \lambda(t) = "
            + r"\psi + \nu " * (options.types > 1)
            + r"\sum_{k=0}^3 \theta^{\lambda}_k \tau^k",
        ),
        (
            "Their offers follow an ordered logit too. Only this restriction tells few offers "
            "that are readily accepted from many that are mostly refused.",
            r"\sum_{u \le v} g_u(t) = \Lambda(\beta \phi_v + \gamma_1 + \gamma_2 \ln t)",
        ),
        _ACCEPTANCE[options.acceptance],
        (
            "The flow payoff b(t) is what makes that value optimal. A benefit policy adds to it α "
            "times the change in log income on each day.",
            r"\rho V_0(t) = b(t) + \lambda(t) \sum_v g_v(t) \ln(1 + e^{V_v - V_0(t)})"
            r" + \frac{dV_0}{dt}",
        ),
    ]
    return Description(equations, _TERMS)
