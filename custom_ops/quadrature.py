"""Gauss–Legendre rules, and the window outside which a Gaussian integrand is negligible."""

import numpy as np

WINDOW = 6.5
"""Integrate where a Gaussian factor is within exp(−WINDOW²/2), about 1e-9, of its largest value."""


def legendre(n: int, crowd_start: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of the n-point rule on the interval from 0 to 1.

    ``crowd_start`` squares the nodes, for an integrand that is like 1/√x near 0.
    """
    nodes, weights = np.polynomial.legendre.leggauss(n)
    nodes, weights = (nodes + 1) / 2, weights / 2
    return (nodes**2, 2 * nodes * weights) if crowd_start else (nodes, weights)
