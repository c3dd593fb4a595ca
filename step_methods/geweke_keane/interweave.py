"""The move that makes ``"gibbs"`` mix: every parameter at once, with the GHK shocks held fixed.

Given Z and the wages, the parameters are known far better than the data know them, so the six
blocks crawl. Given the shocks, Z and the wages follow the parameters and never break a choice, so
the conditional is nearly the marginal posterior. Alternating the two is the interweaving of Yu
and Meng (2011).

The shocks still say several times more than the data about the covariances, mostly by their signs.
So the move forgets whether a row has its shocks or their mirror image, and draws that afterwards.
"""

import numpy as np
from numpy.random import Generator

from .hamiltonian import Hamiltonian
from .recursion import Recursion, mirrored, random_shocks
from .state import Shocks, State
from .surface import Surface

STATISTICS = ("refreshed", "leapfrogs", "accepted")

_REACH = 2.0  # How many of its shock's sds the value of school may move, in any state, per unit.


def interweave(
    rng: Generator, state: State, surface: Surface, hamiltonian: Hamiltonian, tune: bool
) -> tuple[State, list[int]]:
    """Find the shocks behind ``state``, redraw them and then the parameters, and map back."""
    recursion = Recursion(surface.panel, state.wages, state.values)
    shocks, refreshed = refresh_shocks(rng, state, recursion)
    x = surface.pack(state.wages, state.values)

    def information() -> np.ndarray:
        found = surface.information(x, shocks, paired=True)
        return _cautious(found, surface, state.values.covariance[-1, -1])

    move = hamiltonian.move(rng, x, surface.density(shocks, paired=True), information, tune)
    if move.accepted:
        recursion = surface.recursion(move.x)
    other = mirrored(shocks)
    lead = recursion.log_weights(other) - recursion.log_weights(shocks)
    shocks = _either(rng.logistic(size=lead.size) < lead, other, shocks)
    return recursion.state(shocks), [refreshed, move.leapfrogs, move.accepted]


def refresh_shocks(rng: Generator, state: State, recursion: Recursion) -> tuple[Shocks, int]:
    """Propose new shocks for each row, and accept them by the ratio of the GHK weights."""
    shocks = random_shocks(rng, recursion.panel)
    held = Shocks(shocks.uniforms.copy(), shocks.normals.copy())
    log_ratio = recursion.log_weights(shocks) - recursion.invert(state, held)
    accepted = -rng.standard_exponential(log_ratio.size) < log_ratio
    return _either(accepted, shocks, held), int(accepted.sum())


def _either(first: np.ndarray, these: Shocks, those: Shocks) -> Shocks:
    return Shocks(*(np.where(first[:, None], *pair) for pair in zip(these, those, strict=True)))


def _cautious(information: np.ndarray, surface: Surface, school_variance: float) -> np.ndarray:
    """Shorten the steps that would move the value of school far in any state.

    Where nobody goes to school, the likelihood is flat in its value up to a wall that the curvature
    does not show, and a path that hits the wall is lost. ``collapse`` travels those directions.
    """
    values, at = surface.panel.values, surface.systems[1].coefficients
    terms = values.design @ values.loading[:, -1, values.free]
    gram = terms.T @ terms
    if gram.any():
        leverage = np.sum(terms @ np.linalg.pinv(gram, hermitian=True) * terms, axis=1).max()
        information[at, at] += gram * leverage / (_REACH**2 * school_variance)
    return information
