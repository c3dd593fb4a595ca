"""What a check compares: wages, spells, where jobs led, and how those differ along the ladder."""

from itertools import cycle, islice

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.distributions.posting import CENSORED, ENDED, MOVED
from laborzoo.results.fit import Fit
from laborzoo.results.jobs import Jobs, ladder_shares
from laborzoo.results.shares import Effort, Sample, Shares, spell_shares, wage_shares

from .. import people
from ..priors import Prior
from .data import Workers
from .economy import economies
from .options import Options


def shares(
    simulate: people.Simulator, fit: Fit[Options, Workers], effort: Effort, rng: Generator
) -> list[Shares]:
    """The panels that these data allow."""
    workers, options, weights = fit.checked, fit.model, fit.checked.design.weights
    who, frames = _replicas(simulate, fit, effort, rng)

    def drawn(column: str) -> np.ndarray:
        return np.array([frame[column].to_numpy() for frame in frames])

    wages = Sample(workers.all_wages, workers.all_wages < workers.all_caps, weights)
    drawn_wages = wages.imposed_on(drawn("wage"), who)
    panels = [wage_shares(wages, drawn_wages, remedy=_for_wages(options))]
    if workers.searched.any():
        spells = Sample(workers.unemployment, workers.found_job, weights)
        again, remedy = spells.imposed_on(drawn("duration"), who), _for_spells(options, "arrival")
        panels += spell_shares(spells, again, "spells of unemployment", remedy)
    if workers.has_job_spells:
        ended, known = workers.outcome != CENSORED, workers.outcome != ENDED
        followed = ended | (workers.job_duration > 0)
        lengths = Sample(np.where(followed, workers.job_duration, np.nan), ended, weights)
        again = lengths.imposed_on(drawn("job_duration"), who)
        moved = np.array([frame["destination"] == "job" for frame in frames])
        jobs = Jobs(wages.values, lengths, ended & known, workers.outcome == MOVED)
        replicas = Jobs(drawn_wages.values, again, again.exact & known[who], moved)
        panels += spell_shares(lengths, again, "jobs", _for_spells(options, "layoff_rate"))
        panels += ladder_shares(jobs, replicas, workers.exact_wage, _for_ladder(options))
    return panels


def _replicas(
    simulate: people.Simulator, fit: Fit[Options, Workers], effort: Effort, rng: Generator
) -> tuple[np.ndarray, list[pd.DataFrame]]:
    """Under a Dirichlet process they follow the fitted clusters, and not the base distribution."""
    if fit.model.mixing == "normal":
        return people.replicas(simulate, fit, effort, rng)
    who = np.sort(rng.permutation(fit.units)[: effort.people])
    each = islice(cycle(economies(fit, effort.draws, rng)), effort.draws)
    return who, [economy.simulate(who.size, rng) for economy in each]


def _for_wages(options: Options) -> str:
    normal, offers = options.mixing == "normal", options.sample == "offers"
    ways = {
        'sample="earnings" if these are the wages of the employed, and not of new hires': (
            normal and offers
        ),
        'sample="offers" if these are the wages of hires from unemployment': not offers,
        'extension="productivity"': not options.markets_differ,
        f'extension="{"both" if options.extension else "error"}" with error="multiplicative"': (
            normal and not options.has_error
        ),
        'error="multiplicative"': normal and options.has_error and options.error == "additive",
        'kappa="estimate"': normal and not isinstance(options.kappa, Prior),
        "formulas= for workers who differ": normal and not options.formulas,
        'mixing="normal", which has more options': not normal,
    }
    return _try(ways)


def _for_spells(options: Options, rate: str) -> str:
    ways = {
        'kappa="estimate"': rate == "layoff_rate" and not isinstance(options.kappa, Prior),
        f"a formula for {rate}, so that it differs between workers": rate not in options.formulas,
    }
    constant = "In this model a worker's exit rate does not change during a spell."
    return f"{constant} {_try(ways)}".strip()


def _for_ladder(options: Options) -> str:
    extension = "both" if options.extension else "error"
    ways = {
        'kappa="estimate"': not isinstance(options.kappa, Prior),
        f'extension="{extension}", if wages are misreported': not options.has_error,
        "lz.CCPSearch, in which workers may move to a lower wage": True,
    }
    return _try(ways)


def _try(ways: dict[str, bool]) -> str:
    """A sentence with those remedies that are still open."""
    listed = "; or ".join(way for way, is_open in ways.items() if is_open)
    return listed and f"Try {listed}."
