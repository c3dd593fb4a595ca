"""What the models' pictures share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from laborzoo.errors import SpecificationError, unknown
from laborzoo.results.shares import Sample


def plot_of(result: Any, kind: str, axes: Any) -> Any:
    """One of the pictures that a result's model offers. Returns the figure."""
    draw = chosen("plot", kind, result.model._plots())
    draw(result, axes := new_axes() if axes is None else axes)
    return axes.figure


def chosen[T](what: str, kind: str, offered: Mapping[str, T]) -> T:
    """One of a model's plots or tables."""
    if kind not in offered:
        raise SpecificationError(unknown(f"kind of {what} for this model", kind, offered))
    return offered[kind]


def new_axes() -> Any:
    """On a figure of the usual size."""
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(7, 4.2), layout="constrained")[1]


def draw_band(
    axes: Any,
    grid: np.ndarray,
    curves: Any,
    step: str | None = None,
    *,
    name: str | None = None,
    colour: str = "C0",
) -> None:
    """The mean and the central 95% of some curves, one for each posterior draw.

    With a ``name``, both take its colour and have one entry in the legend.
    """
    lower, upper = np.quantile(curves, [0.025, 0.975], axis=0)
    label = f"{name}, with a 95% band" if name else "95% credible band"
    axes.fill_between(grid, lower, upper, step=step, color=colour, alpha=0.4, lw=0, label=label)
    line = {"color": colour} if name else {"color": "k", "label": "posterior mean"}
    style = f"steps-{step}" if step else "default"
    axes.plot(grid, np.mean(curves, axis=0), lw=1.2, ds=style, **line)


def draw_wages(
    axes: Any,
    wage: np.ndarray,
    exact: np.ndarray,
    simulated: bool,
    shares: np.ndarray | None = None,
) -> np.ndarray:
    """A histogram of the ``exact`` wages, those not top-coded. Returns a grid that spans it.

    With survey weights, ``shares`` has each exact wage's share of the weight of all wages.
    """
    top = (edges := _edges(exact))[-1]
    label = f"{wage.size:,} {'simulated ' * simulated}wages{', weighted' * (shares is not None)}"
    shares = np.full(exact.size, 1 / wage.size) if shares is None else shares
    heights = np.histogram(exact, edges, weights=shares)[0] / np.diff(edges)
    hidden = {"beyond the axis": (exact > top).sum(), "top-coded": wage.size - exact.size}
    if left_out := ", ".join(f"{count:,} {why}" for why, count in hidden.items() if count):
        label += f" ({left_out})"
    axes.stairs(heights, edges, fill=True, color="0.82", label=label, zorder=0)
    axes.set(xlabel="wage, in the data's unit", ylabel="density")
    margin = 0.04 * (top - exact.min())
    return np.linspace(exact.min() - margin, top + margin, 400)


def draw_replicated_wages(
    axes: Any, wages: Sample, replicas: Sample, simulated: bool, title: str
) -> None:
    """The histogram of the wages, under those of their replicas."""

    def exact(values: np.ndarray, flags: np.ndarray, weights: Any) -> tuple[Any, Any, Any]:
        paid = ~np.isnan(values)
        return values[paid], values[paid & flags], weights[paid & flags] / weights[paid].sum()

    paid, seen, shares = exact(*wages)  # type: ignore[arg-type]
    draw_wages(axes, paid, seen, simulated, shares if np.ptp(shares) else None)
    edges, pairs = _edges(seen), zip(replicas.values, replicas.exact, strict=True)  # type: ignore[arg-type]
    each = (exact(*pair, replicas.weights) for pair in pairs)
    heights = np.array([np.histogram(x, edges, weights=w)[0] for _, x, w in each]) / np.diff(edges)
    draw_band(axes, edges, np.c_[heights, heights[:, -1]], "post", name="replications")
    finish(axes, title=title, ylim=(0, None))


def _edges(exact: np.ndarray) -> np.ndarray:
    """A few huge wages would squeeze all the others into one bar."""
    top = min(exact.max(), 2 * np.quantile(exact, 0.99) - np.median(exact))
    return np.linspace(exact.min(), top, int(np.clip(np.sqrt(exact.size), 6, 50)) + 1)


def finish(axes: Any, **labels: Any) -> None:
    """Set the title and the axes' labels, and add the legend."""
    axes.set(**labels)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)


def panels(figure: Any, count: int, height: float = 2.7, share_y: bool = False) -> tuple[Any, Any]:
    """So many axes, at most four to a row, on a figure that is made if none is given."""
    import matplotlib.pyplot as plt

    rows = -(-count // 4)
    columns = -(-count // rows)
    if figure is None:
        size = max(3 * columns + 1.5 * share_y, 6), height * rows + 0.4
        figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, sharey=share_y, squeeze=False).ravel()
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.locator_params(axis="x", nbins=4)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid[:count]
