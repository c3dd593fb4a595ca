"""The marginal likelihood, by bridge sampling on the simulated likelihood."""

import math

import numpy as np
from numpy.random import Generator

from laborzoo.arguments import evenly, whole_number
from laborzoo.errors import SpecificationError, unknown
from laborzoo.inference.evidence import LEAST_DRAWS, Evidence, FittedNormal, bridge
from laborzoo.results.fit import Fit
from laborzoo.step_methods.geweke_keane.state import Equations, Panel
from laborzoo.step_methods.geweke_keane.surface import Surface

from .likelihood import SIMULATIONS, Simulator
from .structure import Structure


def log_evidence(
    fit: Fit, structure: Structure, panel: Panel, method: str, rng: Generator, **options: int
) -> Evidence:
    """Half of each chain shapes a normal, and ``draws`` of the rest meet as many from that."""
    if method not in ("auto", "bridge"):
        raise SpecificationError(unknown("method for this model's evidence", method, ["bridge"]))
    most = whole_number("draws", options.pop("draws", 200), least=LEAST_DRAWS)
    simulator = Simulator(panel, options.pop("simulations", SIMULATIONS), rng)
    if options:
        raise SpecificationError(f"The method 'bridge' does not take {', '.join(options)}.")
    surface, sizes = Surface(panel), fit.idata["posterior"].sizes
    if sizes["draw"] < (least := max(LEAST_DRAWS, 4 * surface.size // sizes["chain"])):
        raise SpecificationError(f"The evidence needs at least {least} draws per chain.")
    constant = _log_normaliser(panel.wages) + _log_normaliser(panel.values)

    def log_joint(x: np.ndarray) -> float:
        log_prior = sum(system.log_prior(x, np.zeros_like(x)) for system in surface.systems)
        return simulator(surface.recursion(x)).log_likelihood.sum() + log_prior + constant

    draws = np.array([surface.pack(*structure.estimates(p)) for p in fit.parameter_draws()])
    fitting, using = np.array_split(draws.reshape(sizes["chain"], sizes["draw"], -1), 2, axis=1)
    using = using[:, evenly(using.shape[1], -(-most // sizes["chain"]))]
    normal = FittedNormal(fitting.reshape(-1, surface.size))
    value, error = bridge(lambda x: np.apply_along_axis(log_joint, -1, x), normal, using, rng)
    variance = simulator(surface.recursion(draws.mean(axis=0))).variance.sum()
    # The log of an unbiased simulator falls short by half its variance.
    return Evidence(float(value + variance / 2), math.sqrt(error**2 + variance), "bridge")


def _log_normaliser(equations: Equations) -> float:
    """What the surface's log prior leaves out."""
    total = np.log(equations.prior_precision[equations.free] / (2 * np.pi)).sum() / 2
    if prior := equations.covariance_prior:
        total += prior.log_normaliser + prior.size * math.log(2)
    return float(total)
