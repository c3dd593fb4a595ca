"""The wages against a fitted density."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from laborzoo.models.burdett_mortensen.workers import Workers

type Density = Callable[[np.ndarray], np.ndarray]


def draw_histogram(axes: Any, workers: Workers) -> np.ndarray:
    """Draw the wages, and return a grid that spans them."""
    wage, exact = workers.wage, workers.exact_wage
    # A few huge wages would squeeze all the others into one bar.
    top = min(exact.max(), 2 * np.quantile(exact, 0.99) - np.median(exact))
    edges = np.linspace(exact.min(), top, int(np.clip(np.sqrt(exact.size), 6, 50)) + 1)
    heights = np.histogram(exact, edges)[0] / (wage.size * np.diff(edges))
    label = f"{wage.size:,} {'simulated ' * ('simulated' in workers.frame)}wages"
    hidden = {"beyond the axis": (exact > top).sum(), "top-coded": wage.size - exact.size}
    if left_out := ", ".join(f"{count:,} {why}" for why, count in hidden.items() if count):
        label += f" ({left_out})"
    axes.stairs(heights, edges, fill=True, color="0.82", label=label)
    axes.set(xlabel="wage, in the data's unit", ylabel="density")
    axes.spines[["top", "right"]].set_visible(False)
    margin = 0.04 * (top - exact.min())
    return np.linspace(exact.min() - margin, top + margin, 400)


def draw_fit(axes: Any, workers: Workers, densities: Sequence[Density], title: str) -> None:
    """The histogram, with the mean and a pointwise band of the densities of posterior draws."""
    grid = draw_histogram(axes, workers)
    curves = np.array([density(grid) for density in densities])
    lower, upper = np.quantile(curves, [0.025, 0.975], axis=0)
    axes.fill_between(grid, lower, upper, color="C0", alpha=0.4, lw=0, label="95% credible band")
    axes.plot(grid, curves.mean(axis=0), color="black", lw=1.2, label="posterior mean density")
    axes.set(title=title, ylim=(0, None))
    axes.legend(frameon=False)
