"""A forest plot of the variables that have an element for each group."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from laborzoo.errors import SpecificationError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def grouped(posterior: xr.DataTree) -> dict[str, tuple[str, str]]:
    """For each ``NAME_by_GROUP`` and ``NAME_GROUP_factor``, its name and its dimension."""
    found = {}
    for variable, x in posterior.data_vars.items():
        if x.ndim == 3:
            group = x.dims[2].removesuffix("_level")
            for ending in (f"_by_{x.dims[2]}", f"_by_{group}", f"_{group}_factor"):
                if variable.endswith(ending):
                    found[variable] = variable.removesuffix(ending), x.dims[2]
    return found


def draw(fit: Any, axes: "Axes", of: str | Sequence[str] | None = None) -> None:
    """A panel for each variable, in place of the axes. By default they are the parameters."""
    posterior = fit.idata["posterior"]
    offered = grouped(posterior)
    shown = [variable for variable in offered if variable in fit.priors] or list(offered)
    if of is not None:
        shown = []
        for name in [of] if isinstance(of, str) else of:
            if not (found := [v for v, (own, _) in offered.items() if name in (v, own)]):
                raise SpecificationError(unknown("variable by group", name, offered))
            shown += found
    figure, each = axes.figure, [axes]
    orders: dict[str, np.ndarray] = {}
    if len(figure.axes) == 1 and figure is figure.figure:
        rows = max(posterior[variable].shape[2] for variable in shown)
        figure.figure.set_figheight(max(figure.figure.get_figheight(), min(1 + 0.17 * rows, 40)))
    if shown[1:]:
        each = list(axes.get_subplotspec().subgridspec(1, len(shown)).subplots())  # type: ignore[union-attr, arg-type]
        axes.remove()
    for variable, panel in zip(shown, each, strict=True):
        draws, dim = fit.flat_draws(variable), offered[variable][1]
        order = orders.setdefault(dim, np.argsort(draws.mean(axis=0)))
        draws, places = draws[:, order], np.arange(order.size)
        panel.hlines(places, *np.quantile(draws, [0.025, 0.975], axis=0), color="C0", lw=1)
        panel.hlines(places, *np.quantile(draws, [0.25, 0.75], axis=0), color="C0", lw=2.5)
        panel.plot(draws.mean(axis=0), places, "ko", ms=3)
        labels = posterior[dim].values[order].astype(str)
        panel.set_yticks(places, labels, fontsize="small", parse_math=False)
        panel.set(xlabel=variable, ylabel=dim, ylim=(-1, order.size))
        panel.set_title("Mean, 50% and 95% intervals", fontsize="medium")
        panel.spines[["top", "right"]].set_visible(False)
