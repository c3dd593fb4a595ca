"""What to cite for a fit."""

from typing import Any

from laborzoo import __version__

BY_MODEL = {
    "burdett-mortensen": (
        "Burdett, K. and Mortensen, D. T. (1998). Wage differentials, employer size, and "
        "unemployment. International Economic Review 39, 257–273.",
        "Koop, G. (2002). Parametric and nonparametric inference in equilibrium job search models. "
        "Working Paper 04/14, Department of Economics, University of Leicester.",
    ),
    "mccall": (
        "McCall, J. J. (1970). Economics of information and job search. Quarterly Journal of "
        "Economics 84, 113–126.",
        "Christensen, B. J. and Kiefer, N. M. (1990). The exact likelihood function for an "
        "empirical job search model. CentER Discussion Paper 9017, Tilburg University.",
    ),
    "flinn-heckman": (
        "Flinn, C. J. and Heckman, J. J. (1982). New methods for analyzing structural models of "
        "labor force dynamics. Journal of Econometrics 18, 115–168.",
        "Flinn, C. J. (2006). Minimum wage effects on labor market outcomes under search, "
        "matching, and endogenous contact rates. Econometrica 74, 1013–1062.",
    ),
    "job-ladder": (
        "Bontemps, C., Robin, J.-M. and van den Berg, G. J. (2000). Equilibrium search with "
        "continuous productivity dispersion: theory and nonparametric estimation. International "
        "Economic Review 41, 305–358.",
        "Jolivet, G., Postel-Vinay, F. and Robin, J.-M. (2006). The empirical content of the job "
        "search model: labor mobility and wage distributions in Europe and the US. European "
        "Economic Review 50, 877–907.",
    ),
    "albrecht-axell": (
        "Albrecht, J. W. and Axell, B. (1984). An equilibrium model of search unemployment. "
        "Journal of Political Economy 92, 824–840.",
        "Eckstein, Z. and Wolpin, K. I. (1990). Estimating a market equilibrium search model from "
        "panel data on individuals. Econometrica 58, 783–808.",
    ),
    "ccp-search": (
        "Arcidiacono, P., Gyetvai, A., Maurel, A. and Jardim, E. (2023). Identification and "
        "estimation of continuous-time job search models with preference shocks. Working paper.",
    ),
    "geweke-keane": (
        "Geweke, J., Houser, D. and Keane, M. (2001). Simulation based inference for dynamic "
        "multinomial choice models. In B. H. Baltagi (ed.), A Companion to Theoretical "
        "Econometrics, chapter 22. Blackwell.",
        "Keane, M. P. and Wolpin, K. I. (1994). The solution and estimation of discrete choice "
        "dynamic programming models by simulation and interpolation: Monte Carlo evidence. Review "
        "of Economics and Statistics 76, 648–672.",
    ),
}
"""A model's class attribute ``references``, if it has one, takes the place of its entry."""

_NUTS = (
    "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths "
    "in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593–1623."
)
_ALWAYS = (
    "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence "
    "of MCMC. Bayesian Analysis 16, 667–718.",
    "Abril-Pla, O. and others (2023). PyMC: a modern, and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science 9, e1516.",
    "The laborzoo developers. laborzoo: structural labour-market models for PyMC, version "
    f"{__version__}.",
)


def references(fit: Any) -> list[str]:
    """The model's papers, and then the methods and the software."""
    own = getattr(fit.model, "references", None)
    papers = BY_MODEL.get(fit.model.name, ()) if own is None else own
    by_nuts = "diverging" in fit.idata["sample_stats"]
    return [*([papers] if isinstance(papers, str) else papers), *[_NUTS] * by_nuts, *_ALWAYS]
