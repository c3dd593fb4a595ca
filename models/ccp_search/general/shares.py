"""What a check compares and a picture shows. Replicas keep the data's time at risk."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from laborzoo.results.drawing import finish
from laborzoo.results.shares import Shares, category_shares

from .data import Cells, Register

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OFFERS = "Here offers do not depend on the current wage. In lz.CCPSearch they do."
_LAYOFFS = "Here layoffs depend on the job type alone. Try job types that set low pay apart."
_EXITS = "Try another offer_tilt, or more stretches."


def shares(data: Register, draws: Sequence[Cells[np.ndarray]], rng: Generator) -> list[Shares]:
    """Aggregate states are pooled. Moves within the firm have a rate for each cell, and so fit."""
    coords, bins = data.layout.coords, data.layout.wages.size
    replicas = [Cells(*map(rng.poisson, map(np.multiply, x, data.exposure))) for x in draws]
    jobs, level = coords["job"], np.arange(len(coords["job"])) % bins
    ways = {"go to a lower bin": -1, "stay in their bin": 0, "go to a higher bin": 1}
    step, time = np.sign(level - level[:, None]), data.exposure.layoffs.sum(axis=0)

    def tallies(counts: Cells[np.ndarray]) -> list[np.ndarray]:
        moves = counts.moves.sum(axis=0)
        directions = np.column_stack([(moves * (step == x)).sum(axis=1) for x in ways.values()])
        return [directions, counts.exits.sum(axis=1), moves.sum(axis=1), counts.layoffs.sum(axis=0)]

    seen, drawn = tallies(data.counts), [*map(np.array, zip(*map(tallies, replicas), strict=True))]
    moving = [f"moves from {job} that {way}" for job in jobs for way in ways]
    leaving = [f"exits in stretch {t} that go to {job}" for t in coords["stretch"] for job in jobs]
    panels = [
        category_shares("moves by wage", moving, seen[0], drawn[0], _OFFERS),
        category_shares("accepted wages", leaving, seen[1], drawn[1], _EXITS),
    ]
    for k, (ending, remedy) in enumerate({"a move": _OFFERS, "a layoff": _LAYOFFS}.items(), 2):
        labels = [f"jobs in {job} that {ending} would end within a year" for job in jobs]
        observed, replicated = (-np.expm1(-x[k] / time) for x in (seen, drawn))
        panels.append(Shares(f"rate of {ending}", labels, observed, replicated, time, remedy))
    return panels


def draw_fit(data: Register, draws: Sequence[Cells[np.ndarray]], axes: "Axes") -> None:
    """The count of each kind of event in each cell, against what the model expects."""
    labels = "moves between firms", "moves within the firm", "layoffs", "exits from unemployment"
    for k, (label, marker) in enumerate(zip(labels, "o.s^", strict=True)):
        expected = np.mean([rates[k] for rates in draws], axis=0) * data.exposure[k]
        if expected.any():
            axes.plot(
                expected[expected > 0],
                data.counts[k][expected > 0],
                marker,
                mfc="none",
                label=label,
            )
    top = max(counts.max() for counts in data.counts)
    grid = np.append(0, np.geomspace(0.1, 1.5 * top, 200))
    lower, upper = (np.maximum(grid + z * np.sqrt(grid), 0) for z in (-2, 2))
    axes.fill_between(grid, lower, upper, color="0.85", label="two Poisson sds")
    title = "Events by cell" + " (simulated data)" * ("simulated" in data.frame)
    axes.set(xscale="symlog", yscale="symlog")
    finish(axes, title=title, xlabel="expected by the model", ylabel="in the data")
