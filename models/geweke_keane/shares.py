"""What a check compares: choices, moves between them, accepted wages and their persistence."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from laborzoo.results.fit import Fit
from laborzoo.results.shares import Effort, Sample, Shares, category_shares, ratio, wage_shares

from ..people import replicating
from .data import Careers
from .options import Options
from .polynomial import is_allowed
from .simulator import simulate
from .structure import structure_of

_MOST_PEOPLE = 5_000
_BANDS = 0.1, 0.25, 0.5, 0.75  # Of the rows. Choices change fastest early in a career.
_PERSISTENT = 1.96  # Standard errors of a person's mean residual.
_PERSISTENCE = (
    "wages on the same side of the wage equation as the person's last",
    "people whose wages stay well above or well below the wage equation",
)
_ABILITY = (
    "The model has no permanent ability, which biases the returns to schooling and experience if "
    "people differ in it. Put a measure of it, such as a test score, in wage_covariates."
)
_HABIT = "Apart from the cost of going back to school, the model has no cost of switching."


def shares(fit: Fit[Options, Careers], effort: Effort, rng: Generator) -> list[Shares]:
    """Each replica holds whole careers, from the data's first periods and initial states."""
    data, people = fit.checked, min(fit.units, effort.people, _MOST_PEOPLE)
    structure, names, size = structure_of(fit.model, data.cohort), data.names, len(data.names)
    periods, unseen = data.states.period, _unseen_wages(data)
    ends = np.unique(np.quantile(periods, [*_BANDS, 1], method="lower"))

    def summarise(careers: Careers) -> tuple[np.ndarray, ...]:
        choice, again = careers.choice, np.diff(careers.cohort.person) == 0
        return (
            _crosstab(np.searchsorted(ends, careers.states.period), choice, (ends.size, size)),
            _crosstab(choice[:-1][again], choice[1:][again], (size, size)),
            *_persistence(careers),
        )

    summaries, wages = [summarise(data)], []
    for params in replicating(fit, effort):
        replica = simulate(structure, params, data.cohort.resized(people, rng), rng)
        hidden = rng.random(replica.wage.size) < unseen[replica.states.period, replica.choice]
        replica = replace(replica, wage=np.where(hidden, np.nan, replica.wage))
        summaries.append(summarise(replica))
        wages.append([replica.wage[~hidden & (replica.choice == j)] for j in range(size - 2)])
    chosen, moves, persistent, among = map(np.array, zip(*summaries, strict=True))

    bands = zip([periods.min(), *(ends[:-1] + 1)], ends, strict=True)
    when = [f"periods {a} to {b}" if a < b else f"period {a}" for a, b in bands]
    choosing = [f"people who choose {name} in {band}" for band in when for name in names]
    moving = [f"periods of {a} that are followed by {b}" for a in names for b in names]
    higher = fit.model.degree + 1
    degree = f"For the choices, try degree={higher}." * is_allowed(size - 2, higher)
    covariates = "For the wages, add terms to wage_covariates. Offers are lognormal in any case."
    persistence = ratio(persistent, among)
    return [
        category_shares("choices", choosing, chosen[0], chosen[1:], degree),
        category_shares("transitions", moving, moves[0], moves[1:], _HABIT),
        *(
            wage_shares(Sample(data.wage[data.choice == j]), _padded(x), name, covariates)
            for j, x in enumerate(zip(*wages, strict=True))
            for name in [f"wages in {names[j]}"]
        ),
        Shares("persistence", _PERSISTENCE, persistence[0], persistence[1:], among[0], _ABILITY),
    ]


def _persistence(careers: Careers) -> tuple[np.ndarray, np.ndarray]:
    """The counts behind ``_PERSISTENCE``, and their totals. Residuals are from least squares."""
    terms = careers.states.wage_terms(careers.cohort.effects.to_numpy(dtype=float))
    residual = np.full(careers.wage.size, np.nan)
    for j in range(len(careers.names) - 2):
        seen = (careers.choice == j) & ~np.isnan(careers.wage)
        if seen.sum() > terms.shape[1]:
            log_wage = np.log(careers.wage[seen])
            left = log_wage - terms[seen] @ np.linalg.lstsq(terms[seen], log_wage)[0]
            residual[seen] = ratio(left, left.std())
    known = ~np.isnan(residual)
    residual, person = residual[known], careers.cohort.person[known]
    same_side = (residual[1:] * residual[:-1] > 0)[np.diff(person) == 0]
    wages = np.bincount(person)
    apart = (np.abs(np.bincount(person, residual)) > _PERSISTENT * np.sqrt(wages))[wages > 1]
    return np.array([same_side.sum(), apart.sum()]), np.array([same_side.size, apart.size])


def _unseen_wages(data: Careers) -> np.ndarray:
    """By period and choice, the share that is missing. An empty cell takes that of its choice."""
    cells = data.states.period, data.choice
    shape = cells[0].max() + 1, len(data.names)
    rows = _crosstab(*cells, shape)
    missing = _crosstab(cells[0][data.missing], cells[1][data.missing], shape)
    return np.where(rows > 0, ratio(missing, rows), ratio(missing.sum(axis=0), rows.sum(axis=0)))


def _crosstab(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.bincount(rows * shape[1] + columns, minlength=shape[0] * shape[1]).reshape(shape)


def _padded(replicas: tuple[np.ndarray, ...]) -> Sample:
    most = max(map(len, replicas))
    return Sample(
        np.array([np.pad(x, (0, most - x.size), constant_values=np.nan) for x in replicas])
    )
