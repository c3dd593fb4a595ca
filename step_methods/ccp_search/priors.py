"""Priors as the rows that a ``Block`` holds."""

from collections.abc import Callable, Mapping

EXACT_ROWS: Mapping[str, Callable[..., tuple[float, ...]]] = {
    "Normal": lambda mu, sigma: (mu, sigma**-2, 0, 0, 0),
    "LogNormal": lambda mu, sigma: (mu, sigma**-2, 0, 0, 0),
    "HalfNormal": lambda sigma: (0, 0, 1, sigma**-2 / 2, 2),
    "Exponential": lambda lam: (0, 0, 1, lam, 1),
    "Gamma": lambda alpha, beta: (0, 0, alpha, beta, 1),
    "InverseGamma": lambda alpha, beta: (0, 0, -alpha, beta, -1),
    "GammaPrecision": lambda alpha, beta: (0, 0, -2 * alpha, beta, -2),
}
"""For each family that a block holds exactly, the row from the family's parameters."""
