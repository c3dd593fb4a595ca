"""The log density of some parameters, in unconstrained coordinates, with the others held fixed."""

import math
from typing import NamedTuple

import numpy as np

from laborzoo.custom_ops.compiled import kernel

from .cells import Grid, Histories
from .likelihood import score
from .mixture import mixture


class Block(NamedTuple):
    """Some ``elements`` of the vector ``parameters``, and all that their density needs.

    A coordinate u is a parameter or, where ``logged``, its log. A row (m, h, a, b, k) of
    ``prior`` gives it the log density −h(u − m)²/2 + au − b exp(ku).
    """

    parameters: np.ndarray
    places: np.ndarray  # parameters[places] is a row for each type.
    elements: np.ndarray
    logged: np.ndarray
    prior: np.ndarray
    parts: int
    grid: Grid
    counts: np.ndarray
    values: np.ndarray
    coefficients: np.ndarray

    def position(self) -> np.ndarray:
        """The coordinates of the parameters as they stand."""
        position = self.parameters[self.elements]
        return np.log(position, out=position, where=self.logged)

    def move_to(self, position: np.ndarray) -> None:
        """Change the parameters."""
        self.parameters[self.elements] = np.exp(position, out=position.copy(), where=self.logged)


@kernel
def log_density(position: np.ndarray, block: Block) -> tuple[float, np.ndarray]:
    """The log density given each type's counts, and its gradient."""
    parameters, places = block.parameters.copy(), block.places
    for j, element in enumerate(block.elements):
        parameters[element] = math.exp(position[j]) if block.logged[j] else position[j]
    rows = np.empty(places.shape)
    for r in range(places.shape[0]):
        for k in range(places.shape[1]):
            rows[r, k] = parameters[places[r, k]]
    total, by_row = score(
        rows, block.grid, block.counts, block.parts, block.values, block.coefficients
    )
    by_parameter, gradient = np.zeros(parameters.size), np.empty(position.size)
    for r in range(places.shape[0]):
        for k in range(places.shape[1]):
            by_parameter[places[r, k]] += by_row[r, k]
    for j, element in enumerate(block.elements):
        u, prior = position[j], block.prior[j]
        mean, precision, power, wall = prior[0], prior[1], prior[2], prior[3]
        wall *= math.exp(prior[4] * u)
        total += power * u - precision * (u - mean) ** 2 / 2 - wall
        gradient[j] = by_parameter[element] * (parameters[element] if block.logged[j] else 1.0)
        gradient[j] += power - precision * (u - mean) - prior[4] * wall
    return total, gradient


class Marginal(NamedTuple):
    """A block's log density with the types summed out. The block's ``counts`` mark used cells.

    Cells outside the block's ``parts`` keep the coefficients that they have.
    """

    block: Block
    histories: Histories
    concentration: float = 0.0  # Of the shares' Dirichlet prior.

    def log_density(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient."""
        return self.with_types(position)[:2]

    def with_types(self, position: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, its gradient, and each history's type probabilities."""
        block = self.block
        log_density(position, block)
        posterior = np.empty((self.histories.workers.size, len(block.places)))
        total, counts = mixture(block.coefficients, self.histories, posterior)
        # In log odds, a Dirichlet prior is so many more workers of each type.
        counts[:, 0] += self.concentration
        total += self.concentration * block.coefficients[:, 0].sum()
        gradient = log_density(position, block._replace(counts=counts))[1]
        mean, precision, power, wall, rate = block.prior.T
        with np.errstate(over="ignore"):
            prior = power * position - precision * (position - mean) ** 2 / 2
            return total + (prior - wall * np.exp(rate * position)).sum(), gradient, posterior
