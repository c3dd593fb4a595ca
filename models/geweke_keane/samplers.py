"""Set up the Gibbs samplers, for ``fit`` and for a user's own ``pm.sample``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from laborzoo.errors import SamplerError
from laborzoo.inference import sampling
from laborzoo.step_methods import GibbsStep
from laborzoo.step_methods.geweke_keane.state import Panel
from laborzoo.step_methods.geweke_keane.sweeper import (
    IMPROVED,
    PAPER,
    SCORES,
    CareerSweeper,
    ScoreSweeper,
)

from .coordinates import declare_parameters
from .distributions import OUTCOMES, outcomes
from .structure import Structure

MAX_NUTS_ROWS = 5_000

_BLOCK_OF = {"wage_covariance": 4, "tuition": 5, "reentry_cost": 5, "future": 5}
_BLOCK_OF |= {"taste_covariance": 6}


def in_memory(structure: Structure, panel: Panel, improved: bool) -> CareerSweeper:
    """A sweeper that keeps the latent variables to itself."""
    return CareerSweeper(panel, _free_shapes(structure, panel), IMPROVED if improved else PAPER)


def on_scores(structure: Structure, panel: Panel, improved: bool) -> ScoreSweeper:
    """A sweeper that shares the latent variables with other step methods."""
    shapes = _free_shapes(structure, panel)
    return ScoreSweeper(panel, shapes, IMPROVED if improved else PAPER, [*shapes, SCORES])


def blocks_of(whole: GibbsStep) -> list[GibbsStep]:
    """The paper's sweep as a step method for each block."""
    sweeper: Any = whole.pristine
    steps = []
    for block in PAPER:
        drawn = [n for n in sweeper.shapes if _BLOCK_OF.get(n, 3) == block]
        if drawn := [SCORES] if block <= 2 else drawn:
            step = GibbsStep(
                [whole.model[name] for name in drawn],
                sweeper=ScoreSweeper(sweeper.panel, sweeper.shapes, [block], drawn),
                covered=whole.covered,
                keep_latent=whole.keep_latent and block == 2,
            )
            steps.append(step)
    return steps


def by_gibbs(
    structure: Structure,
    panel: Panel,
    priors: Mapping[str, Any],
    sampler: str,
    run: sampling.Run,
    keep_latent: bool,
) -> xr.DataTree:
    """PyMC sees only the parameters, so that no draw of the latent variables is stored."""
    with pm.Model(model=None) as model:
        declare_parameters(structure, panel, priors)
        step = GibbsStep(
            model.free_RVs,
            sweeper=in_memory(structure, panel, improved=sampler == "gibbs"),
            covered=model.free_RVs,
            keep_latent=keep_latent,
        )
        idata = sampling.by_gibbs([step], run, latent_every=int(keep_latent))
    career = xr.DataArray(outcomes(panel), dims=("row", "outcome"), coords={"outcome": OUTCOMES})
    idata["observed_data"] = xr.Dataset({"career": career})
    return idata


def check_size_with_scores(rows: int) -> None:
    """PyMC's samplers have 2J + 1 unknowns in every row, and hold all their draws to the end."""
    if rows > MAX_NUTS_ROWS:
        raise SamplerError(
            f"This sampler takes at most {MAX_NUTS_ROWS:,} rows here, not {rows:,}. "
            "Use sampler='gibbs'."
        )


def without_scores(idata: xr.DataTree) -> xr.DataTree:
    """Keep the parameters alone."""
    for group in {"posterior", "warmup_posterior"} & set(idata.children):
        idata[group] = idata[group].to_dataset().drop_dims(["row", "shock"], errors="ignore")
    return idata


def notes_on(statistics: xr.DataTree) -> list[str]:
    """Say if the joint move worked badly. It is exact even then, but slow."""
    if (
        "accepted" not in statistics
        or (rate := np.min(statistics["accepted"].values.mean(1))) > 0.4
    ):
        return []
    return [
        f"One chain accepted only {rate:.0%} of its joint moves, and so mixed slowly. Raise tune."
    ]


def _free_shapes(structure: Structure, panel: Panel) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    for system, equations in ((structure.wages, panel.wages), (structure.values, panel.values)):
        shapes |= {n: s for n, s in system.shapes.items() if equations.free[system.places[n]].all()}
        if equations.prior_df is not None:
            shapes[system.covariance] = equations.guess.covariance.shape
    return shapes
