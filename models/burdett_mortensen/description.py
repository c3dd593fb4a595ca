"""The model in words and symbols, for a report."""

from laborzoo.results.description import Description, Term

from .options import Options

_WAGE, _RATE, _SHARE = "wage units", "per unit of time", "share"

_TERMS = {
    "reservation_wage": Term("r", "reservation wage, which is the lowest offer", _WAGE),
    "productivity": Term("p", "output of a worker", _WAGE),
    "log_productivity_mean": Term(
        r"\mu_p", "mean of log productivity, before its cut at r", "log wage units"
    ),
    "log_productivity_sd": Term(
        r"\sigma_p", "standard deviation of log productivity, before its cut at r", "log points"
    ),
    "concentration": Term(r"\alpha", "concentration of the Dirichlet process", ""),
    "kappa": Term(r"\kappa", "offers on the job per layoff", "ratio"),
    "arrival": Term(r"\lambda_0", "rate of offers to the unemployed", _RATE),
    "layoff_rate": Term(r"\lambda_2", "rate of layoffs", _RATE),
    "max_wage": Term("h", "highest offer", _WAGE),
    "markdown": Term("", "share of output that firms keep", _SHARE),
    "employed_arrival": Term(r"\lambda_1", "rate of offers to the employed", _RATE),
    "leisure": Term("b", "flow value of unemployment, benefits included", _WAGE),
    "clusters": Term("", "distinct latent values among the workers", "count"),
    "lowest_wage": Term("", "lowest true wage paid", _WAGE),
    "mean_offer": Term("", "mean true wage of hires from unemployment", _WAGE),
    "mean_earnings": Term("", "mean true wage of the employed", _WAGE),
    "jobs_lost": Term("", "share of workers whose market closes", _SHARE),
    "unemployment": Term("u", "unemployment rate, with those whose market closes", _SHARE),
}


def describe(options: Options) -> Description:
    """The equations under these options, and what each name means."""
    unit = "log points" if options.error == "multiplicative" else _WAGE
    errors = {
        "error_mean": Term(r"\mu_\varepsilon", "mean of the measurement error", unit),
        "error_sd": Term(
            r"\sigma_\varepsilon", "standard deviation of the measurement error", unit
        ),
    }
    terms = _TERMS | errors
    if options.time_unit:
        per = f"per {options.time_unit}"
        terms |= {name: x._replace(unit=per) for name, x in terms.items() if x.unit == _RATE}
    return Description([*_wages(options), *_dispersion(options), *_flows()], terms)


def _wages(options: Options) -> list[tuple[str, str]]:
    sampled = "a cross-section of the employed, and so follow G"
    if options.sample == "offers":
        sampled = "those of hires from unemployment, and so follow F"
    return [
        (
            "Firms with productivity p post wages, and workers move to any better offer. Every "
            "wage from the reservation wage r to h then earns the same profit, and offers have "
            "the distribution F.",
            r"F(w) = \frac{1+\kappa}{\kappa} \left(1 - \sqrt{\frac{p-w}{p-r}}\right), \quad "
            r"h = p - \frac{p-r}{(1+\kappa)^2}",
        ),
        (
            "The employed have climbed the job ladder, so their wages have the distribution G. "
            f"The wages in the data are taken to be {sampled}.",
            r"G(w) = \frac{F(w)}{1 + \kappa (1 - F(w))}",
        ),
    ]


def _dispersion(options: Options) -> list[tuple[str, str]]:
    """What spreads wages beyond the basic model."""

    def distributed(latent: str, index: str) -> str:
        normal = rf"N(\mu_{index}, \sigma_{index}^2)"
        if options.mixing == "normal":
            return rf"{latent} \sim {normal}"
        return rf"{latent} \sim H, \quad H \sim \mathrm{{DP}}(\alpha, {normal})"

    shape = "normal"
    if options.mixing == "dirichlet":
        shape = "drawn from an unknown distribution H, with a Dirichlet process around the normal"
    equations = []
    if options.markets_differ:
        equations.append(
            (
                "Each worker stays in one market, and markets differ in productivity. Only those "
                f"with p above r operate. Log productivity is {shape}.",
                distributed(r"\ln p", "p") + r", \quad p > r",
            )
        )
    if options.has_error:
        log = r"\ln " * (options.error == "multiplicative")
        equations.append(
            (
                f"The true wage w is reported as y, with an error{' in logs' * bool(log)} that is "
                f"independent of w and {shape}.",
                rf"{log}w = {log}y + \varepsilon, \quad "
                + distributed(r"\varepsilon", r"\varepsilon"),
            )
        )
    if options.top_code is not None:
        equations.append(
            (
                "A wage at or above the top code is known only to be at least that.",
                rf"\mathrm{{recorded}} = \min(\mathrm{{wage}}, {options.top_code:g})",
            )
        )
    return equations


def _flows() -> list[tuple[str, str]]:
    return [
        (
            "The markdown is one less the ratio of the wage bill to output, in a steady state.",
            r"\mathrm{markdown} = \frac{1 - r / E[p]}{1 + \kappa}",
        ),
        (
            "Where the data have spells, they are exponential. Every offer is acceptable to the "
            "unemployed, and a job ends in a layoff or in a move to a better one.",
            r"\mathrm{exit}_U = \lambda_0, \quad "
            r"\mathrm{exit}_E(w) = \lambda_2 + \lambda_1 (1 - F(w)), \quad "
            r"\lambda_1 = \kappa \lambda_2",
        ),
        (
            "With both kinds of spell, b is the flow value of unemployment at which r is optimal "
            "for a worker who does not discount the future.",
            r"b = r - \frac{\kappa (\lambda_0 / \lambda_2 - \kappa)}{(1+\kappa)^2} (E[p] - r)",
        ),
    ]
