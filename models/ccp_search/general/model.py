"""Job types, amenities, moves within the firm and aggregate states, estimated from spells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.random import Generator
from pytensor.tensor import TensorVariable

from laborzoo.arguments import generator, probability
from laborzoo.custom_ops import employment_values
from laborzoo.data.reader import Columns
from laborzoo.data.table import Table
from laborzoo.data.time import Timing
from laborzoo.errors import SpecificationError, unknown, warn_of
from laborzoo.inference import sampling
from laborzoo.inference.evidence import Evidence
from laborzoo.results.assumptions import Assumption
from laborzoo.results.description import Description
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted
from laborzoo.results.policy import described
from laborzoo.results.references import BY_MODEL
from laborzoo.results.shares import Effort, Shares
from laborzoo.step_methods.points import Interpreted

from ...base import Model, Problem, Seed
from ...definition import Parameters
from ...parameters import Parameter
from ...people import replicating
from ...priors import Prior, frozen, is_number
from .. import checks, money, samplers
from . import description, merging, shares, simulator
from .closed_forms import closed_forms, in_money
from .data import COLUMNS, Cells, Register, read_register
from .layout import AXES, Layout, axes, state_changes
from .options import Options
from .priors import DERIVED, parameters_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Tensors = Mapping[str, TensorVariable]

_CELLS = Cells(
    ("aggregate_state", "job", "next_job"),
    ("aggregate_state", "change"),
    ("aggregate_state", "job"),
    ("stretch", "aggregate_state", "job"),
)


def economy(given: Tensors, layout: Layout) -> tuple[Cells[TensorVariable], Tensors]:
    """The rates of all events, and ``DERIVED``. Each value is measured from its state's V₀(0)."""
    options, (stretches, states, kinds, bins) = layout.options, layout.sizes
    jobs, shocks, rho = kinds * bins, state_changes(options), options.discount_rate
    x = {name: value.reshape(layout.shape(name, whole=True)) for name, value in given.items()}

    utility = pt.as_tensor(layout.log_wage)
    if "risk_aversion" in x:  # (w^(1−θ) − 1)/(1 − θ), which is ln w at θ = 1.
        bend = (1 - x["risk_aversion"]) * utility
        utility *= pt.switch(pt.eq(bend, 0), 1 + bend / 2, pt.expm1(bend) / (bend + pt.eq(bend, 0)))
    amenity = pt.concatenate([[0.0], x.get("amenities", pt.zeros(0))])
    flow = (x["wage_utility"] * utility + amenity[:, None]).ravel() - x["unemployment_payoff"][
        :, None
    ]

    # In a job, by aggregate state, job and offered job.
    log_odds = pt.concatenate([pt.zeros((states, kinds, 1)), x["offer_log_odds"]], axis=-1)
    offers = pt.special.softmax(log_odds, axis=-1)
    offered = (x["arrival"][..., None] * offers[:, None]).reshape((states, kinds, jobs))
    offered, layoffs = (y[:, np.arange(jobs) // bins] for y in (offered, x["separation"]))
    cost, within = x["switching_cost"][layout.pair_of], pt.zeros((states, jobs, jobs))
    within = within[:, *layout.changes].set(x.get("within_firm", 0.0))

    def over_states(y: TensorVariable) -> TensorVariable:
        return (y[:, :, None] * np.eye(states)[:, None, :, None]).reshape((states * jobs,) * 2)

    value = employment_values(  # (2.2). A change of state is one more move that nobody chooses.
        *(
            flow.ravel(),
            over_states(offered),
            pt.tile(cost, (states, states)),
            layoffs.ravel(),
            rho,
        ),
        within_firm=over_states(within) + np.kron(shocks, np.eye(jobs)),
    ).reshape((states, jobs))
    moves = offered * pt.sigmoid(value[:, None, :] - value[:, :, None] - cost)  # (3.2)

    # Out of work, by stretch, aggregate state and offered job.
    lost = pt.concatenate([pt.zeros((1, states)), x.get("value_lost", pt.zeros((0, states)))])
    offered = x["unemployed_arrival"][..., None] * pt.special.softmax(
        log_odds + layout.log_tilt, axis=-1
    )
    offered, gain = offered.reshape((stretches, states, jobs)), value + lost[..., None]
    exits = offered * pt.sigmoid(gain)  # (3.10)

    returns = np.diag(rho + shocks.sum(axis=1)) - shocks
    fall = (
        lost[np.minimum(np.arange(stretches) + 1, stretches - 1)] - lost
    ) / options.stretch_years
    payoff = x["unemployment_payoff"] - (lost[:, None] * returns).sum(axis=-1) + fall
    payoff -= (offered * pt.softplus(gain)).sum(axis=-1)  # (3.16)
    return Cells(moves, within, layoffs, exits), {"offers": offers, "unemployment_flow": payoff}


@dataclass(frozen=True, repr=False)
class GeneralCCPSearch(Options, Model[Register]):
    """Search among jobs that differ in their wage and in their type, such as an occupation.

    Parameters
    ----------
    wage_bins
        The number of equally full wage bins, or a list of the wages that they stand for.
    utility
        ``"log"``, or ``"crra"`` to estimate ``risk_aversion``.
    discount_rate
        ρ, per year.
    stretches, stretch_years
        Unemployment has so many stretches of this length, of which the last has no end. Each has
        its own rates of offers and its own value.
    offer_tilt
        The unemployed draw the offers of the employed, weighted by this power of the wage. It is
        the restriction that identifies their side. A list gives one for each stretch.
    state_changes
        q, the rate per year from each ``aggregate_state`` to each, in their sorted order.
    time_unit
        That of the durations, which are otherwise in years. Rates are per year in any case.
    priors
        See ``Model``. This model takes no ``formulas`` and no survey weights.

    The job types are the values of the ``job_type`` column. The first in sorted order has an
    amenity of 0.
    """

    name: ClassVar[str] = "general-ccp-search"
    references: ClassVar[tuple[str, ...]] = BY_MODEL["ccp-search"]
    _columns: ClassVar[tuple[str, ...]] = COLUMNS
    _spells: ClassVar[tuple[Timing, ...]] = (Timing("duration", told_by="destination"),)
    _assumed: ClassVar[Mapping[str, str]] = {
        "job_type": "There is no job_type column, so all jobs are of one type."
    }

    def _define(self, data: Register, given: Parameters) -> None:
        layout = data.layout
        for axis in {*(x for name in (*given.priors, *DERIVED) for x in axes(self, name))}.union(
            *_CELLS
        ):
            given.coord(axis, layout.coords[axis])
        values = {n: given.add(n, None, axes(self, n), shape=layout.shape(n)) for n in given.priors}
        rates, derived = economy(values, layout)
        for name, x in derived.items():
            given.summarise(name, x.reshape(layout.shape(name)), axes(self, name))

        # Given the time at risk, the spells have the likelihood of Poisson counts.
        cells = zip(Cells._fields, rates, data.exposure, data.counts, _CELLS, strict=True)
        for name, rate, time, count, dims in cells:
            at: Any = (slice(None), *layout.changes) if name == "moves_within" else ...
            if name != "moves_within" or "within_firm" in given:
                pm.Poisson(name, rate[at] * time[at], observed=count[at], dims=given.dims(*dims))

    def closed_forms(
        self,
        data: object,
        *,
        columns: Columns = None,
        bootstrap: int = 500,
        level: float = 0.95,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Theorem 1 at the hazards that the spells give, with intervals from so many resamples.

        It uses no prior and no fixed value, and needs a large register. Where a cell is empty or a
        rank condition fails, it raises ``IdentificationError`` and says what to merge.
        """
        bootstrap, level = (
            checks.within("bootstrap", bootstrap, 0, 100_000),
            probability("level", level),
        )
        problem = self._problem(data, columns)
        warn_of(problem.doubts)
        return closed_forms(problem.data, bootstrap, level, generator(random_seed))

    def simulate(  # type: ignore[override]
        self, params: Mapping[str, Any], n: int, random_seed: Seed = None, *, years: float = 5.0
    ) -> pd.DataFrame:
        """Simulated spells of ``n`` workers, newly unemployed and then followed for ``years``.

        ``wage_bins`` must be a list of wages. Job types and aggregate states count from 1.
        """
        if isinstance(self.wage_bins, int):
            raise SpecificationError("To simulate, give wage_bins as a list of the bins' wages.")
        values = self._checked(params)
        kinds, states = values["separation"].shape[-1], len(state_changes(self))
        layout = Layout(self, np.array(self.wage_bins), range(1, kinds + 1), range(1, states + 1))
        return simulator.spells(_solver(layout)(values), layout, n, years, generator(random_seed))

    def __post_init__(self) -> None:
        if self.utility not in ("log", "crra"):
            raise SpecificationError(unknown("utility", self.utility, ("log", "crra")))
        self._set("wage_bins", checks.checked_bins(self.wage_bins, least=3))
        self._set("stretches", checks.within("stretches", self.stretches, 1, 60))
        tilts = () if is_number(self.offer_tilt) else (self.stretches,)
        legal = {"offer_tilt": Parameter(0.0, above=-np.inf, shape=tilts)}
        legal |= dict.fromkeys(("discount_rate", "stretch_years"), Parameter(1.0))
        if self.state_changes is not None:
            states = max(len(np.atleast_1d(np.array(self.state_changes, object))), 2)
            legal["state_changes"] = Parameter(0.0, at_least=0.0, shape=(states, states))
        for name, parameter in legal.items():
            self._set(name, frozen(parameter.checked_value(name, getattr(self, name))))
        if isinstance(self.priors, str):
            raise SpecificationError("The paper states no priors. Use the defaults.")
        super().__post_init__()

    def _parameters(self) -> Mapping[str, Parameter]:
        return parameters_of(self)

    def _derived_names(self) -> tuple[str, ...]:
        return DERIVED

    def _read(self, table: Table) -> Register:
        return read_register(table, self)

    def _needs(self, data: Register) -> list[str]:
        within = bool(data.counts.moves_within.any()) or "within_firm" in self.priors
        return ["amenities"] * (len(data.layout.job_types) > 1) + ["within_firm"] * within

    def _review(self, data: Register, priors: Mapping[str, Any]) -> list[str]:
        merging.refuse_unvisited(data)
        _check_shapes({n: x for n, x in priors.items() if not isinstance(x, Prior)}, data.layout)
        wages = ", ".join(f"{x:.4g}" for x in data.layout.wages)
        notes = [*data.records.notes, f"The wage bins stand for {wages}."]
        if idle := int((data.records.moved_within & (data.job == data.next_job)).sum()):
            notes.append(
                f"{idle:,} moves within a firm keep their bin and type, so the job goes on."
            )
        return notes

    def _caveats(self, problem: Problem[Register]) -> list[str]:
        rests = "Some rates rest on the model's form, which the data are too thin to check."
        return [f"{rests} {text}" for text in merging.thin_cells(problem.data)]

    def _sample(
        self, problem: Problem[Register], sampler: str, run: sampling.Run, keep_latent: bool
    ) -> xr.DataTree:
        run = replace(run, options=samplers.with_dense_mass(sampler, run.options))
        return super()._sample(problem, sampler, run, keep_latent)

    def _nuts_effort(self, problem: Problem[Register]) -> sampling.Effort:
        # Arrival rates and switching costs lie along a bent ridge.
        return sampling.Effort(0.95, same_shapes=True)

    def _likelihood(self, data: Register) -> Callable[[dict[str, Any]], np.ndarray]:
        solve = _solver(data.layout)
        return lambda params: data.log_likelihood(solve(params))

    def _mle(self, problem: Problem[Register]) -> Estimate:
        found = super()._mle(problem)
        return replace(found, log_likelihood=found.log_likelihood - problem.data.log_orderings)

    def _log_evidence(self, fit: Fit, method: str, rng: Generator, **options: Any) -> Evidence:
        found = super()._log_evidence(fit, method, rng, **options)
        return replace(found, value=found.value - fit.checked.log_orderings)

    def _predict(self, fit: Fit, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]:
        data = fit.checked
        years = (data.exposure.layoffs.sum() + data.exposure.exits[..., 0].sum()) / data.units
        checks.limit_prediction(data.records, n, draws)
        rates = _rates(fit, fit.parameter_draws(draws))
        return [simulator.spells(x, data.layout, n, years, rng) for x in rates]

    def _shares(self, fit: Fit, effort: Effort, rng: Generator) -> list[Shares]:
        return shares.shares(fit.checked, _rates(fit, replicating(fit, effort)), rng)

    def _plots(self) -> Mapping[str, Callable[[Fit, "Axes"], None]]:
        return {"fit": _draw_fit}

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame]]:
        return dict.fromkeys(("money", "outcomes"), _money)

    def _assumptions(self, fit: Fit) -> list[Assumption]:
        return description.assumptions(self)

    def _describe(self) -> Description:
        return description.describe(self)


def _check_shapes(values: Mapping[str, Any], layout: Layout) -> None:
    for name, x in values.items():
        if np.shape(x) != layout.shape(name):
            raise SpecificationError(
                f"{name} has the shape {np.shape(x)}, and needs {layout.shape(name)}: by "
                f"{', '.join(axes(layout.options, name))}."
            )


def _solver(layout: Layout) -> Callable[[Mapping[str, Any]], Cells[np.ndarray]]:
    """``economy``'s rates at given parameters, with nothing to compile."""
    names = [name for name in AXES if name not in DERIVED and all(layout.shape(name, whole=True))]
    absent = {"risk_aversion": 1.0, "within_firm": np.zeros(layout.shape("within_firm"))}
    inputs = {name: pt.tensor(name, shape=layout.shape(name)) for name in names}
    function = Interpreted([*inputs.values()], economy(inputs, layout)[0]._asdict())

    def solve(params: Mapping[str, Any]) -> Cells[np.ndarray]:
        if lacking := [name for name in names if name not in {*params, *absent}]:
            raise SpecificationError(f"params lacks {', '.join(lacking)}. Give each a value.")
        _check_shapes(params, layout)
        return Cells(**function(absent | dict(params)))

    return solve


def _rates(fit: Fit, draws: Sequence[Mapping[str, Any]]) -> list[Cells[np.ndarray]]:
    return list(map(_solver(fit.checked.layout), draws))


def _draw_fit(fit: Fit, axes: "Axes") -> None:
    shares.draw_fit(fit.checked, _rates(fit, fit.parameter_draws(100)), axes)


def _money(fit: Fit, level: float = 0.95) -> pd.DataFrame:
    draws = pd.DataFrame([in_money(params, fit.checked) for params in fit.parameter_draws()])
    return noted(
        described(draws, level).rename_axis("outcome"),
        *money.notes(fit.checked.typical_wage, "amenities" in fit.priors),
    )
