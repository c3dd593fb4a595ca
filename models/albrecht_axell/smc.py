"""PyMC's sequential Monte Carlo, with a kernel for separate modes and thin ridges."""

from typing import Any, ClassVar

import numpy as np
import xarray as xr
from pymc.smc.kernels import SMC_KERNEL
from scipy import special

from laborzoo.arguments import probability, whole_number
from laborzoo.errors import SamplerError, SpecificationError
from laborzoo.inference import smc
from laborzoo.inference.evidence import Evidence, bridge_between
from laborzoo.inference.sampling import Run

from ..base import Problem
from .cover import Cover
from .data import Spells
from .modes import modes_of
from .options import Options
from .patches import Patches

_DEFAULTS = {"moves": 12, "starts": 48, "threshold": 0.7}
_OPTIONS = (*_DEFAULTS, "cores", "progressbar", "quiet", "mp_ctx")
_LAST_STAGE = 12  # Times the moves. With fewer, the thin ends of a ridge get too few particles.
_NOISY = 0.3  # A standard error of the log evidence.


class FromCover(SMC_KERNEL):
    """Tempers from a ``Cover`` to the posterior. To PyMC the cover is the prior.

    PyMC's own kernels start from the prior, where a narrow mode has no particle, and fit one
    normal distribution to all the modes. ``frame`` takes the cover's coordinates to the model's.
    """

    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "log_marginal_likelihood": (float, []),
        "beta": (float, []),
    }

    def __init__(self, *args: Any, cover: Cover, frame: np.ndarray, moves: int, **kw: Any) -> None:
        super().__init__(*args, **kw)
        self.cover, (self.centre, self.spread), self.moves = cover, frame, moves

    def initialize(self, start: Any, rng: np.random.Generator) -> None:
        self.rng = rng
        self._reset_state()
        with np.errstate(all="ignore"):  # As in mutate.
            x = self.cover.draw(self.draws, rng)
            self.prior_logp, self.likelihood_logp = self._densities(x)
        self.tempered_posterior = (x - self.centre) / self.spread

    def mutate(self) -> None:
        rng, x = self.rng, self.centre + self.spread * self.tempered_posterior
        everyone, halves = np.arange(self.draws), np.array_split(rng.permutation(self.draws), 2)
        # A t's tail reaches values that overflow. They have no density, and are refused.
        with np.errstate(all="ignore"):
            for _ in range(self.moves * (_LAST_STAGE if self.beta == 1 else 1)):
                self._accept(x, everyone, self.cover.move(x, rng), None)
                for moving, others in (halves, halves[::-1]):
                    self._learn_from(x[others], x, moving)
            if self.beta == 1:
                # The stages' own estimate misses the thin ends of a ridge, which fill only now.
                fresh = self._densities(self.cover.draw(self.draws, rng))[1]
                sides = self.likelihood_logp[None], fresh[None]
                self.log_marginal_likelihood = bridge_between(*sides)[0]
        self.tempered_posterior = (x - self.centre) / self.spread

    def _learn_from(self, held: np.ndarray, x: np.ndarray, moving: np.ndarray) -> None:
        """Two moves of one half of the particles, shaped by the other half while it is held."""
        # Differential evolution (ter Braak 2006).
        first, second = self.rng.choice(held, (2, moving.size))
        lengths = 10 ** self.rng.uniform(-1.5, 0, (moving.size, 1))
        self._accept(x, moving, x[moving] + lengths * (first - second), 0.0)
        if self.beta == 1:
            patches = Patches(held, self.rng)
            proposals = patches.draw(moving.size, self.rng)
            hastings = patches.log_density(x[moving]) - patches.log_density(proposals)
            self._accept(x, moving, proposals, hastings)

    def _accept(
        self,
        x: np.ndarray,
        moving: np.ndarray,
        proposals: np.ndarray,
        hastings: np.ndarray | float | None,
    ) -> None:
        """``hastings`` is the proposal's log ratio, or None if it is reversible under the cover."""
        cover, excess = self._densities(proposals)
        log_ratio = self.beta * (excess - self.likelihood_logp[moving])
        log_ratio += 0 if hastings is None else cover - self.prior_logp[moving] + hastings
        taken = -self.rng.standard_exponential(moving.size) < log_ratio
        at = moving[taken]
        x[at], self.prior_logp[at] = proposals[taken], cover[taken]
        self.likelihood_logp[at] = excess[taken]

    def _densities(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The logs of the cover, and of prior times likelihood over the cover."""
        cover = special.logsumexp(self.cover.log_parts(x), axis=1)
        excess = self.cover.surface.heights(x) - cover
        return cover, np.where(np.isfinite(excess), excess, -np.inf)

    def sample_stats(self) -> dict[str, float]:
        return {"log_marginal_likelihood": self.log_marginal_likelihood, "beta": self.beta}

    def sample_settings(self) -> dict[str, Any]:
        return {"_n_draws": self.draws, "moves": self.moves, "threshold": self.threshold}


def by_smc(model: Options, problem: Problem[Spells], run: Run, keep_latent: bool) -> xr.DataTree:
    """Sample the model in context. Each chain is an independent run of ``draws`` particles."""
    if problem.design.formulas:
        raise SamplerError(
            "This SMC starts from the modes of a single market, so it takes no formulas. "
            "Use sampler='nuts'."
        )
    options: dict[str, Any] = {**_DEFAULTS, **run.options}
    refused = [name for name in options if name not in _OPTIONS] + ["keep_latent"] * keep_latent
    if refused:
        raise SamplerError(
            f"SMC does not take {', '.join(refused)}; it takes {', '.join(_OPTIONS)}."
        )
    whole_number("moves", options["moves"], least=1)
    probability("threshold", options["threshold"])
    starts = whole_number("starts", options.pop("starts"), least=1)
    main = modes_of(model, problem.priors, problem.data)[0]
    found = [main, *modes_of(model, problem.priors, problem.data, starts)]
    cover = Cover(main.peak.surface, sorted(found, key=lambda mode: -mode.log_mass))
    options |= {"cover": cover, "frame": main.frame_in(main.coordinates)}
    return smc.sample(run.draws, run.chains, run.rng, FromCover, **options)


def log_evidence(idata: xr.DataTree, **options: Any) -> Evidence:
    """The mean of the runs' estimates, with a standard error from their spread."""
    if options:
        raise SpecificationError(f"The method 'smc' does not take {', '.join(options)}.")
    runs = np.asarray(idata["sample_stats"].get("log_evidence", ()))
    if runs.size < 2:
        raise SpecificationError(
            "The method 'smc' needs a fit by sampler='smc' with two or more chains. Use 'bridge'."
        )
    error = float(runs.std(ddof=1) / np.sqrt(runs.size))
    doubts = ("The SMC runs disagree about the evidence. Raise draws or moves.",) * (error > _NOISY)
    return Evidence(float(special.logsumexp(runs) - np.log(runs.size)), error, "smc", doubts)
