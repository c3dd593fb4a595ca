"""A long panel, checked and put in order, with the states that its choices lead to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from laborzoo.data.survey import Survey, read_survey
from laborzoo.data.table import Table
from laborzoo.errors import DataError

from .. import formulas
from ..design import Design, Encoding, Formula
from .alternatives import Alternatives
from .states import States

MAX_ROWS = 2_000_000
MAX_YEARS = 100
_SHOWN = 4


@dataclass(frozen=True, eq=False)
class Cohort:
    """Who is followed, when, and from what state. Each person's rows are together and in order.

    ``start`` has a row per person. ``covariates`` are the columns that the wage formula names,
    and ``effects`` the terms that its ``encoding`` makes of them.
    """

    ids: np.ndarray
    lengths: np.ndarray
    start: States
    covariates: pd.DataFrame
    effects: pd.DataFrame
    encoding: Encoding | None = None

    @classmethod
    def alike(cls, people: int, periods: int, schooling: int, jobs: int) -> "Cohort":
        """People who begin in period 1, straight from school and with no experience."""
        check_rows(people * periods)
        ones, nothing = np.ones(people, np.int64), pd.DataFrame(index=range(people * periods))
        start = States(ones, schooling * ones, np.zeros((people, jobs), np.int64), ones)
        return cls(np.arange(1, people + 1), periods * ones, start, nothing, nothing)

    @cached_property
    def first(self) -> np.ndarray:
        """Each person's first row."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def person(self) -> np.ndarray:
        """Each row's person, from 0."""
        return np.repeat(np.arange(self.ids.size), self.lengths)

    def resized(self, people: int, rng: np.random.Generator) -> "Cohort":
        """The same people if they are as many, and otherwise a draw with replacement."""
        if people == self.ids.size:
            return self
        who = rng.integers(self.ids.size, size=people)
        lengths = self.lengths[who]
        check_rows(lengths.sum())
        shift = self.first[who] - (np.cumsum(lengths) - lengths)
        rows = np.arange(lengths.sum()) + np.repeat(shift, lengths)
        covariates, effects = (
            x.iloc[rows].reset_index(drop=True) for x in (self.covariates, self.effects)
        )
        return Cohort(
            np.arange(1, people + 1),
            lengths,
            self.start.at(who),
            covariates,
            effects,
            self.encoding,
        )

    def states(self, choice: np.ndarray) -> States:
        """The state in every row, given the choice in every row."""
        start, jobs = self.start.at(self.person), self.start.experience.shape[1]
        chosen = choice[:, None] == np.arange(jobs + 1)
        years = np.cumsum(chosen, axis=0) - chosen
        years -= years[self.first][self.person]
        elapsed = np.arange(choice.size) - self.first[self.person]
        return States(
            start.period + elapsed,
            start.schooling + years[:, jobs],
            start.experience + years[:, :jobs],
            np.where(elapsed == 0, start.enrolled, np.roll(chosen[:, jobs], 1)),
        )


@dataclass(frozen=True, eq=False)
class Careers:
    """A cohort's choices, as positions in ``names``, and its wages, which are NaN if unseen.

    ``order`` has each row's place in the table that was read. ``survey`` is by person.
    """

    cohort: Cohort
    names: tuple[str, ...]
    choice: np.ndarray
    wage: np.ndarray
    simulated: bool = False
    notes: tuple[str, ...] = ()
    order: np.ndarray | None = None
    survey: Survey | None = None

    @cached_property
    def design(self) -> Design:
        """Each row has a state of its own, and so is a market of its own."""
        each = np.arange(self.choice.size)
        rows = each if self.order is None else self.order
        return Design(rows, each, encoding=self.cohort.encoding, survey=self.survey)

    @property
    def missing(self) -> np.ndarray:
        """Which rows are of work whose wage is unseen."""
        return (self.choice < len(self.names) - 2) & np.isnan(self.wage)

    @property
    def outcomes(self) -> np.ndarray:
        """The choices and wages, as ``CareerChoice`` holds them."""
        return np.column_stack([self.choice, np.where(np.isnan(self.wage), 0.0, self.wage)])

    @cached_property
    def states(self) -> States:
        """By row."""
        return self.cohort.states(self.choice)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The panel with its states, as ``fit`` accepts it."""
        frame = pd.DataFrame(
            {
                "id": self.cohort.ids[self.cohort.person],
                "period": self.states.period,
                "choice": pd.Categorical.from_codes(self.choice, self.names),
                "wage": self.wage,
                **_state_columns(self.states),
            }
        )
        frame = frame.join(self.cohort.covariates).assign(**self.design.columns)
        return frame.assign(simulated=True) if self.simulated else frame

    @property
    def observed(self) -> np.ndarray:
        """By person: the choices and then the wages, with NaN beyond the last period."""
        wide = np.full((self.units, 2, self.cohort.lengths.max()), np.nan)
        person = self.cohort.person
        elapsed = np.arange(person.size) - self.cohort.first[person]
        wide[person, :, elapsed] = np.column_stack([self.choice, self.wage])
        return wide.reshape(self.units, -1)

    @property
    def units(self) -> int:
        """People."""
        return self.cohort.ids.size

    @property
    def typical_wage(self) -> float:
        """The median wage seen."""
        if np.isnan(self.wage).all():
            raise DataError("No wage is given. Wages fix the scale of all values, so add some.")
        return float(np.nanmedian(self.wage))


def experience_columns(jobs: int) -> list[str]:
    """One for each occupation."""
    return [f"experience_{j + 1}" for j in range(jobs)]


def check_rows(rows: int) -> None:
    """Refuse a panel that is too long."""
    if rows > MAX_ROWS:
        raise DataError(f"A panel may have {MAX_ROWS:,} rows, not {rows:,}. Use fewer people.")


class _Rows:
    """A table's rows by person and period. Its errors name both."""

    def __init__(self, table: Table) -> None:
        for column in ("id", "period"):
            table.require(column)
        check_rows(len(table))
        person, ids = pd.factorize(table.frame["id"])
        table.refuse(person < 0, "id", "missing", "Give every row its person's id.")
        period = table.numbers("period")
        self.order = order = np.lexsort((period, person))
        self.table = Table(table.frame.iloc[order], table.origin)
        self.ids = np.asarray(ids if ids.dtype.kind in "iuf" else ids.astype(str))
        self.person, self.period = person[order], period[order]
        self.opens = np.diff(self.person, prepend=-1) > 0

        self.refuse(
            ~_is_years(self.period),
            f"The period is not a whole number from 0 to {MAX_YEARS}",
            "Use age, or years since the start of the career, and not the calendar year.",
        )
        step = np.where(self.opens, 1, np.diff(self.period, prepend=0))
        self.refuse(step == 0, "There is more than one row", "Keep one for each person and period.")
        self.refuse(
            step > 1,
            "There is a gap: no row",
            "The states follow from every earlier choice, so add the row or end the career there.",
            period=self.period - step + 1,
        )

    def refuse(
        self, bad: np.ndarray, fault: str, remedy: str, period: np.ndarray | None = None
    ) -> None:
        if not (rows := np.flatnonzero(bad)).size:
            return
        period = self.period if period is None else period
        places = [
            f"person {self.ids[self.person[i]]} in period {period[i]:g}" for i in rows[:_SHOWN]
        ]
        more = f" and {rows.size - _SHOWN:,} more" * (rows.size > _SHOWN)
        raise DataError(f"{fault} for {', '.join(places)}{more}. {remedy}")

    def cohort(self, jobs: int, formula: Formula | None, encoding: Encoding | None) -> Cohort:
        self.table.require("schooling")
        experiences = experience_columns(jobs)
        start = States(
            self.period[self.opens].astype(np.int64),
            self._initial("schooling"),
            np.column_stack([self._initial(name) for name in experiences]),
            self.table.flags("enrolled", True, self.opens)[self.opens].astype(np.int64),
        )
        covariates = effects = pd.DataFrame(index=range(self.person.size))
        if formula and formula.terms:
            own = ("id", "period", "choice", "wage", *_state_columns(start))
            covariates = formulas.covariates([formula.terms], self.table, own)
            encoding = encoding or Encoding({formula.name: formula}, covariates)
            effects = encoding.terms[formula.name](covariates)
        return Cohort(self.ids, np.bincount(self.person), start, covariates, effects, encoding)

    def _initial(self, column: str) -> np.ndarray:
        if column not in self.table:
            return np.zeros(self.ids.size, np.int64)
        years = self.table.numbers(column)
        self.refuse(
            self.opens & ~_is_years(years),
            f"The initial {column} is not a whole number from 0 to {MAX_YEARS}",
            "Give, in each person's first row, the years completed before that period.",
        )
        return years[self.opens].astype(np.int64)


def read_cohort(
    table: Table, jobs: int, formula: Formula | None, encoding: Encoding | None
) -> Cohort:
    """The people and periods of a panel, which need have neither choices nor wages."""
    return _Rows(table).cohort(jobs, formula, encoding)


def read_careers(
    table: Table, alternatives: Alternatives, formula: Formula | None, encoding: Encoding | None
) -> Careers:
    """Check each row, and build the states."""
    rows, jobs = _Rows(table), alternatives.jobs
    table = rows.table
    for column in ("choice", "wage"):
        table.require(column)
    choice = alternatives.positions(table.frame["choice"])
    if (choice < 0).any():
        example = table.frame["choice"][choice < 0].tolist()[0]
        rows.refuse(
            choice < 0,
            f"The choice is unknown or missing, such as {example!r},",
            f"The model knows {', '.join(map(repr, alternatives.numbers))}. Give it your labels "
            "with occupations=, school= and home=, or end these careers before that period.",
        )
    wage = table.numbers("wage")
    for position, where in ((jobs, "while at school"), (jobs + 1, "while at home")):
        rows.refuse(
            (choice == position) & ~np.isnan(wage),
            f"There is a wage {where}",
            "Leave the wage blank there, or check which label stands for which choice.",
        )
    rows.refuse(wage <= 0, "The wage is zero or negative", "Leave it blank if it is not known.")
    rows.refuse(
        table.flags("top_coded", False, needed=False),
        "The wage is top-coded",
        "This model needs exact wages, and takes a blank one to be missing by chance, so blanking "
        "the highest would bias it. Impute them, and drop the top_coded column.",
    )
    simulated = bool(table.flags("simulated", False).any())
    cohort = rows.cohort(jobs, formula, encoding)
    careers = Careers(cohort, alternatives.names, choice, wage, simulated, order=rows.order)
    survey = read_survey(table, cohort.first)
    return replace(careers, notes=_disagreements(table, careers), survey=survey)


def _disagreements(table: Table, careers: Careers) -> tuple[str, ...]:
    """Only a first row sets the state. Say so if later rows hold something else."""
    notes, cohort = [], careers.cohort
    for name, built in _state_columns(careers.states).items():
        if name in table and name != "enrolled":
            given, initial = table.numbers(name), built[cohort.first][cohort.person]
            known = ~np.isnan(given)
            if (given != initial)[known].any() and (differ := (given != built)[known].sum()):
                notes.append(
                    f"In {differ:,} rows {name} is not what the first row and the choices since "
                    "imply. The implied value is used."
                )
    return tuple(notes)


def _state_columns(states: States) -> dict[str, np.ndarray]:
    experience = {f"experience_{j + 1}": x for j, x in enumerate(states.experience.T)}
    return {"schooling": states.schooling, **experience, "enrolled": states.enrolled == 1}


def _is_years(x: np.ndarray) -> np.ndarray:
    return (x >= 0) & (x <= MAX_YEARS) & (x == np.round(x))
