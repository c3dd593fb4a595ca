"""One chain: between the model's named variables and the kernels' market vector."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from ..base import Conditions, PriorNumbers, Sweeper, Sweeps
from ..elliptical import Reference, Tuner
from .conditionals import Priors, Sample, draw_types, set_binomial_shares
from .likelihood import EXIT, LOG_ARRIVAL, log_acceptance
from .sweep import run


class MixtureSweeper(Sweeper):
    """``sizes`` are the lengths of the variables drawn, and ``fixed`` the values of the rest.

    ``row_of`` places each worker in ``sample.spells`` or, counting on from there, ``sample.paid``.
    """

    statistics = ("occupied_types",)
    latent_name = "type"

    def __init__(
        self,
        types: int,
        sample: Sample,
        row_of: np.ndarray,
        priors: Priors,
        sizes: Mapping[str, int],
        fixed: Mapping[str, Any],
    ) -> None:
        self.types, self.sample, self.row_of, self.priors = types, sample, row_of, priors
        self.names = self.updates = list(sizes)
        self.cuts, self.fixed = np.cumsum(list(sizes.values()))[:-1], dict(fixed)
        moving = list(range(types)) if "offer_probs" in sizes else []
        moving += range(types, 2 * types - 1) if "shares" in sizes else []
        moving += [types] if "share_prob" in sizes else []
        size = len(moving)
        self.tuner = Tuner(Reference(np.array(moving, np.int64), np.zeros(size), np.eye(size)))
        self.last: tuple[np.ndarray, int] | None = None

    def advance(self, rng: Generator, parameters: np.ndarray, sweeps: int, tune: bool) -> Sweeps:
        market = self._market(parameters)
        markets, occupied = np.empty((sweeps, market.size)), np.empty((sweeps, 1), np.int64)
        positions = np.empty((sweeps, 2 * self.types - 1))
        for block in self.tuner.blocks(positions, tune):
            out = markets[block], positions[block], occupied[block]
            run(rng, market, self.sample, self.priors, self.tuner.reference, out)
        self.last = market, int(rng.integers(2**62)) if sweeps else 0
        return self._parameters(markets), occupied

    def condition(self, given: Conditions) -> None:
        drawn: dict[str, Any] = {
            n: x.values for n, x in given.items() if isinstance(x, PriorNumbers)
        }
        self.priors = self.priors._replace(**drawn)
        self.fixed |= {name: value for name, value in given.items() if name not in drawn}

    def latent(self) -> np.ndarray:
        """A draw of each worker's type, given the parameters after the last sweep."""
        types = np.zeros(self.row_of.size)
        if self.last is not None:
            market, rng = self.last[0], np.random.default_rng(self.last[1])
            latent = draw_types(rng, market, self.sample)
            counts = np.vstack([latent.types, latent.paid_types]).astype(int)
            # Workers in one row are alike, so its types are dealt to them at random.
            order = np.lexsort([rng.random(types.size), self.row_of])
            types[order] = np.repeat(np.tile(np.arange(self.types), len(counts)), counts.ravel())
        return types

    def _market(self, parameters: np.ndarray) -> np.ndarray:
        values = self.fixed | dict(zip(self.names, np.split(parameters, self.cuts), strict=True))
        market = np.ones(4 * self.types + 2)
        log_accept, shares, log_wages, sds = market[:-2].reshape(4, -1)
        log_accept[:] = log_acceptance(values["offer_probs"])
        if "share_prob" in values:
            share_prob = np.asarray(values["share_prob"]).item()
            set_binomial_shares(market, np.log(share_prob), np.log1p(-share_prob))
        else:
            shares[:] = values["shares"]
        log_wages[:], sds[:] = np.log(values.get("wages", 1.0)), values.get("error_sd", 1.0)
        market[LOG_ARRIVAL] = np.log(values["arrival"]).item()
        market[EXIT] = np.asarray(values.get("exit_rate", 0.0)).item()
        return market

    def _parameters(self, markets: np.ndarray) -> np.ndarray:
        log_accept, shares, log_wages, sds = np.split(markets[:, :-2], 4, axis=1)
        values = {
            "arrival": np.exp(markets[:, [LOG_ARRIVAL]]),
            "shares": shares,
            "share_prob": shares @ np.linspace(0, 1, self.types)[:, None],
            "exit_rate": markets[:, [EXIT]],
            "wages": np.exp(log_wages),
            "error_sd": sds[:, :1] if self.priors.common_error else sds,
        }
        if "offer_probs" in self.names:
            drops = np.diff(log_accept, append=-np.inf)
            values["offer_probs"] = -np.exp(log_accept) * np.expm1(drops)
        return np.hstack([values[name] for name in self.names])
