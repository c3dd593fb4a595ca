"""Set up the Gibbs samplers, for ``fit`` and for a user's own ``pm.sample``."""

from collections.abc import Mapping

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

from ..priors import COVARIANCE_FAMILIES, Prior
from .data import Careers

MAX_NUTS_ROWS = 5_000

_BLOCK_OF = {"wage_covariance": 4, "tuition": 5, "reentry_cost": 5, "future": 5}
_BLOCK_OF |= {"taste_covariance": 6}


def in_memory(panel: Panel, improved: bool) -> CareerSweeper:
    """A sweeper that keeps the latent variables to itself."""
    return CareerSweeper(panel, IMPROVED if improved else PAPER)


def on_scores(panel: Panel, improved: bool) -> ScoreSweeper:
    """A sweeper that shares the latent variables with other step methods."""
    return ScoreSweeper(panel, IMPROVED if improved else PAPER, [*panel.free_shapes, SCORES])


def blocks_of(whole: GibbsStep) -> list[GibbsStep]:
    """The paper's sweep as a step method for each block."""
    sweeper, steps = whole.pristine, []
    assert isinstance(sweeper, ScoreSweeper)
    for block in PAPER:
        drawn = [n for n in sweeper.shapes if _BLOCK_OF.get(n, 3) == block]
        if drawn := [SCORES] if block <= 2 else drawn:
            step = GibbsStep(
                [whole.binding.variables[name] for name in drawn],
                sweeper=ScoreSweeper(sweeper.panel, [block], drawn),
                covered=whole.covered,
                keep_latent=whole.keep_latent and block == 2,
                binding=whole.binding,
            )
            steps.append(step)
    return steps


def by_gibbs(panel: Panel, sampler: str, run: sampling.Run, keep_latent: bool) -> xr.DataTree:
    """For a PyMC model in context that holds the parameters alone."""
    free, sweeper = pm.modelcontext(None).free_RVs, in_memory(panel, improved=sampler == "gibbs")
    step = GibbsStep(free, sweeper=sweeper, covered=free, keep_latent=keep_latent)
    return sampling.by_gibbs([step], run, latent_every=int(keep_latent))


def check_conjugate(priors: Mapping[str, object]) -> None:
    """A user's own variable may have any prior, and is then left to another step method."""
    for name, prior in priors.items():
        if isinstance(prior, Prior) and prior.family not in ("Normal", *COVARIANCE_FAMILIES):
            raise SamplerError(f"The Gibbs conditionals need a Normal prior on {name}.")


def refuse_survey(careers: Careers) -> None:
    """To weight the density of a person's data and shocks is not to weight their likelihood."""
    if careers.survey:
        raise SamplerError(
            "This model's samplers draw each person's unseen shocks, so fit and build take no "
            "survey weights or clusters. Use mle, which takes both."
        )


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
