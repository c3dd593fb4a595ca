"""What a model's definition is given, and how it adds to the PyMC model in context."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.custom_ops.lowest import Lowest
from laborzoo.distributions.law import Law, law_of, random_variable
from laborzoo.errors import SpecificationError

from .design import Formula
from .interventions import Edge, read_only, traceable, watch
from .links import Link
from .observed import LIMITS, Observed, ObservedRV, Plain
from .parameters import Parameter
from .priors import Prior
from .problem import Problem
from .supplied import row_labels
from .transforms import Coordinate, Linear
from .variables import around, natural_coordinate, pooled_variable, variable

_FAR = 1e4  # On a link's scale, from a group that has no wall to the wall that it is given.


class Parameters:
    """A model's parameters as tensors, each one value or one for each row: ``given.hazard``.

    Rows whose parameters are all the same form a market. ``markets`` has each parameter by market
    instead, which spares a solver or a quadrature the repeats.

    ``supplied`` are the user's tensors. A ``guided`` model is only for our own samplers: there a
    coordinate may follow other variables to straighten the posterior. Otherwise it does so only
    where the data bound the parameter. ``points`` is as in ``Observed``. ``weights`` are the
    units' survey weights, unless they are all 1 or the model is not to be ``weighted``.
    """

    def __init__(
        self,
        problem: Problem[Any],
        parameters: Mapping[str, Parameter],
        supplied: Mapping[str, TensorVariable] | None = None,
        *,
        guided: bool = False,
        points: int = 0,
        weighted: bool = True,
    ) -> None:
        self.priors, self.parameters = problem.priors, parameters
        self.supplied, self.guided, self.points = dict(supplied or {}), guided, points
        self.model, self.design = pm.modelcontext(None), problem.design
        self.variables, survey = dict(self.supplied), self.design.survey
        self.weights = survey.weights if weighted and survey and not survey.is_even else None
        self.by_row = [n for n, x in self.supplied.items() if x.ndim > len(parameters[n].shape)]
        self._edges: dict[str, list[Edge]] = {}
        self._summaries: list[TensorVariable] = []
        self._reported: list[TensorVariable] = []
        self._values: dict[str, TensorVariable] = {}
        if self.by_row:
            self._split_markets(problem)

    # What a definition uses.

    def __getattr__(self, name: str) -> TensorVariable:
        if name not in vars(self).get("priors", ()):
            raise AttributeError(f"This model has no parameter {name!r} on these data.")
        if name in self.by_row:
            return self.supplied[name][self.design.rows]
        return self.value(name)[self.design.market] if self.varies(name) else self.value(name)

    def __contains__(self, name: str) -> bool:
        return name in self.priors

    @cached_property
    def markets(self) -> dict[str, TensorVariable]:
        """The model's own parameters. One that differs between markets has them on a first axis."""
        added = {name for f in self.design.formulas.values() for name, _ in f.parameters()}
        return {name: self.value(name) for name in self.priors if name not in added}

    def report(self, name: str, value: TensorLike, dims: Sequence[str] = ()) -> TensorVariable:
        """A quantity on the way to the data. Go on with the result, so that ``pm.do`` can set it.

        If it differs between markets, only its means are reported.
        """
        value = pt.as_tensor(value)
        if value.ndim > len(dims) or self._is_fixed(value):
            self.summarise(name, value, dims)
            return value
        self._reported.append(pm.Deterministic(name, traceable(value), dims=self.dims(*dims)))
        return self._reported[-1]

    def summarise(self, name: str, value: TensorLike, dims: Sequence[str] = ()) -> None:
        """A quantity that follows from the parameters, and that nothing else follows from.

        If it differs between markets it becomes ``mean_NAME``, and ``NAME_by_GROUP`` for each
        grouping. One that fixed parameters alone decide has no posterior, and is left out.
        """
        value, shares = pt.as_tensor(value), self.design.shares
        if self._is_fixed(value):
            return
        found = {name: (value, self.dims(*dims))}
        if value.ndim > len(dims):
            weighted = value * shares.reshape(-1, *[1] * len(dims))
            found = {f"mean_{name}": (weighted.sum(axis=0), self.dims(*dims))}
            for group, labels in self.design.groups.items():
                means = _group_means(value, labels.codes.astype(np.int64), shares)
                found[f"{name}_by_{group}"] = (
                    means,
                    (self._groups(group), *(self.dims(*dims) or ())),
                )
        for key, (x, labelled) in found.items():
            self._summaries.append(pm.Deterministic(key, traceable(x), dims=labelled))

    def observe(
        self,
        name: str,
        dist: TensorVariable | Law,
        values: np.ndarray,
        dims: Sequence[str],
        *,
        among: np.ndarray | None = None,
        cells: np.ndarray | None = None,
        kind: type[Observed] = Observed,
        smooth: bool = False,
        **recorded: np.ndarray,
    ) -> None:
        """Add an observed variable, after any summaries.

        Parameters
        ----------
        dist
            A ``.dist()``, with parameters by market and no flags.
        values, among
            A value for each unit, and which units have one.
        dims
            The first of these is labelled with the numbers of those units.
        cells
            Each unit's place among the parameters, if that is not its market.
        kind
            A subclass of ``Observed``, for a model whose density has a faster copy.
        smooth
            Whether the density is smooth enough in the value for ``fit`` to try a quadrature rule.
        recorded
            By unit: the distribution's flags, and the ``follow_up`` or ``top_code`` at which
            draws are to be cut off.
        """
        who = np.arange(len(values)) if among is None else np.flatnonzero(among)
        if not who.size:
            return
        self.coord(dims[0], who)
        kept = {
            k: x[who] for k, x in recorded.items() if k not in LIMITS or (x[who] < np.inf).any()
        }
        bare = {"duration": {*kept}, "next_wage": set()}.get(name, {"top_code"})
        data = {
            k: self.data(k if k in bare else f"{name}_{k}", x, dims[0]) for k, x in kept.items()
        }
        law = dist if isinstance(dist, Law) else law_of(dist) or Plain(dist)
        edges, parents = self._edges.get(name, []), set(ancestors(law.tensors().values()))
        walled = [x for x in self.model.root.free_RVs if set(edges) & set(_edges_of(x))]
        path = [x for x in self._reported if walled and x in parents]
        watched = watch(() if self.guided else self._summaries, path, walled, edges)
        cells = self.design.market if cells is None else cells
        rows = np.asarray(values[who], dtype=float), cells[who]
        weights, points = None if self.weights is None else self.weights[who], self.points * smooth
        observed = kind(name, law, *rows, kept, data, watched, points=points, weights=weights)
        rv = random_variable(observed, None, None, ObservedRV)
        self.model.register_rv(rv, name, observed=rows[0], dims=self.dims(*dims))

    def split(
        self, types: np.ndarray, count: int
    ) -> tuple[np.ndarray, Callable[[TensorVariable], TensorVariable]]:
        """Each unit's cell, where every market has so many types, for ``observe``; and a function
        that lays out by cell a parameter whose last axis has the types, or has one value for all.
        """
        shape = self.design.shares.size, count

        def by_cell(x: TensorVariable) -> TensorVariable:
            return x.squeeze() if all(x.type.broadcastable) else (x + np.zeros(shape)).ravel()

        return self.design.market * count + types, by_cell

    def observe_jointly(
        self,
        name: str,
        law: Law,
        values: np.ndarray,
        dims: Sequence[str],
        kind: type[Observed],
        **data: tuple[np.ndarray, str],
    ) -> None:
        """Add one value that stands for all units. ``data`` are arrays with their dimensions.

        It is for ``kind`` to apply any of ``weights``.
        """
        recorded = {key: x for key, (x, _) in data.items()}
        tensors = {key: self.data(key, *each) for key, each in data.items()}
        watched = watch(() if self.guided else self._summaries, (), (), ())
        observed = kind(name, law, values, np.zeros(1, np.intp), recorded, tensors, watched)
        rv = random_variable(observed, None, None, ObservedRV)
        self.model.register_rv(rv, name, observed=values, dims=self.dims(*dims))

    def data(self, name: str, values: np.ndarray, *dims: str) -> TensorVariable:
        """Add data that ``pm.set_data`` cannot change."""
        tensor = read_only(self.model.name_for(name), values)
        self.model.register_data_var(tensor, dims=self.dims(*dims))
        return tensor

    def coord(self, dim: str, labels: Iterable[object]) -> None:
        """Label a dimension. In a named submodel it takes the prefix, as variables do."""
        name, labels = self.model.name_for(dim), list(labels)
        if name in self.model.coords and list(self.model.coords[name] or ()) != labels:
            raise SpecificationError(
                f"The model already has a dimension {name!r}, with other labels. Rename yours, or "
                'call define under `with pm.Model("a name"):`.'
            )
        self.model.add_coord(name, labels)

    def dims(self, *names: str) -> tuple[str, ...] | None:
        """Dimensions under their full names."""
        return tuple(map(self.model.name_for, names)) or None

    # What a model's coordinates use.

    def free(self, name: str | None) -> bool:
        """Whether a parameter is one that we declare with its prior."""
        return isinstance(self.priors.get(str(name)), Prior) and name not in self.supplied

    def varies(self, name: str) -> bool:
        """Whether it differs between markets."""
        return name in self.design.formulas or name in self.by_row

    @property
    def varied(self) -> bool:
        """Whether any parameter does."""
        return bool(self.design.formulas or self.by_row)

    def value(self, name: str) -> TensorVariable:
        """A parameter by market. One that has not been declared gets a plain coordinate."""
        if name not in self._values:
            formula = self.design.formulas.get(name)
            if formula and any(added not in self.variables for added, _ in formula.parameters()):
                self.around(name)
            own = self.add(name)
            self._values[name] = self.design.value(name, self.variables) if formula else own
        return self._values[name]

    def guide(self, name: str, guess: TensorLike) -> TensorLike:
        """A parameter in the average market, for another's coordinate to follow; or the guess."""
        if not self.guided or name in self.supplied:
            return guess
        if not self.varies(name):
            return self.value(name)
        link = self.design.formulas[name].link
        return link.inverse(self.design.shares @ link.of(self.value(name)))

    def edge(
        self,
        of: str,
        statistic: Callable[[np.ndarray], np.ndarray],
        values: np.ndarray,
    ) -> TensorVariable:
        """A statistic of an observed variable's values, for use in a wall."""
        if self.guided:
            return pt.constant(np.asarray(statistic(values), dtype=float))
        self._edges.setdefault(of, []).append(Edge(statistic, values))
        return self._edges[of][-1].tensor

    def add(
        self, name: str, coordinate: Coordinate | None = None, dims: Sequence[str] = (), **how: Any
    ) -> TensorVariable:
        """Declare a parameter itself, unless it has been. The keywords go to ``variable``."""
        if name not in self.variables:
            parameter, prior = self.parameters[name], self.priors[name]
            how.setdefault("shape", parameter.shape)
            how.setdefault("increasing", parameter.structure == "increasing")
            if coordinate is None and isinstance(prior, Prior) and how["increasing"]:
                raise SpecificationError(f"{name} must increase, and so needs a coordinate.")
            self.variables[name] = variable(name, prior, coordinate, dims=self.dims(*dims), **how)
        return self.variables[name]

    def around(
        self,
        name: str,
        guess: TensorLike | None = None,
        sd: TensorLike = math.inf,
        link: Link | None = None,
        *,
        lower: TensorVariable | None = None,
        upper: TensorVariable | None = None,
        among: np.ndarray | None = None,
        against_wall: bool = False,
        **restriction: Any,
    ) -> None:
        """Declare a parameter and all that its formula adds, measured from a guess.

        The guess, its sd and the walls are on the link's scale. Each is one value, or one for each
        market. The sd is what it would be if all units were in that market. The walls are only for
        the markets ``among``. A posterior that lies ``against_wall`` is about exponential.
        """
        formula, shares = self.design.formulas.get(name), self.design.shares
        link = formula.link if formula else link or self.parameters[name].link or Link.IDENTITY
        among = np.arange(shares.size) if among is None else among
        groups = formula.groups if formula else ()
        if formula and formula.terms:
            self._effects(formula, sd if guess is not None and not against_wall else None)
        if self.free(name) and name not in self.variables:
            shift = self._mean_shift(formula)
            walls = [None, None] if groups else self._walls(formula, lower, upper, among)
            centre, step = _mean(guess, shares), _mean(sd, shares)
            if guess is None:
                self.add(name, natural_coordinate(self.priors[name]), **restriction)
            else:
                if against_wall and not groups:
                    centre, step = next(x for x in walls[::-1] if x is not None) + shift, 3 * step
                elif groups:
                    step = self._spread(formula, groups[0]) / 3
                low, high = _within(walls, link, restriction)
                coordinate, anchors = around(
                    link, centre - shift, step, low, high, self.priors[name]
                )
                self.add(name, coordinate, anchors=anchors, **restriction)
        self.add(name)
        for group in groups[::-1]:
            assert formula is not None
            first = group == groups[0]
            walls = self._walls(formula, lower, upper, among, group) if first else [None, None]
            self._by_group(
                formula, group, guess if first else None, sd, walls, against_wall and first
            )
        if formula and formula.parameter.shape:
            self._vector_by_group(formula)

    def _is_fixed(self, value: TensorVariable) -> bool:
        return not set(self.model.root.free_RVs).intersection(ancestors([value]))

    def _split_markets(self, problem: Problem[Any]) -> None:
        for name in self.by_row:
            if not hasattr(problem.data, "design") or not self.parameters[name].varies:
                raise SpecificationError(f"{name} cannot differ between rows here. Give one value.")
            if name in self.design.formulas:
                raise SpecificationError(
                    f"{name} has a formula and a value for each row. Drop one, or give one value, "
                    "which the formula then shifts."
                )
        rows = self.supplied[self.by_row[0]].type.shape[0]
        labels = [x for name in self.by_row for x in row_labels(self.supplied[name], rows)]
        self.design = self.design.refined(
            np.column_stack([np.zeros(rows), *labels])[self.design.rows]
        )
        first = self.design.rows[np.unique(self.design.market, return_index=True)[1]]
        self._values = {name: self.supplied[name][first] for name in self.by_row}

    def _groups(self, group: str) -> str:
        """The dimension takes the column's name, unless the user has one of that name."""
        labels, taken = list(self.design.groups[group].categories), self.model.root.named_vars
        name = self.model.name_for(group)
        if (
            group in ("chain", "draw")
            or name in taken
            or list(self.model.coords.get(name, labels) or ()) != labels
        ):
            group = f"{group}_level"
        self.coord(group, labels)
        return self.model.name_for(group)

    def _spread(self, formula: Formula | None, group: str) -> float:
        """A typical sd between groups."""
        assert formula is not None
        prior = self.priors[formula.sd(group)]
        return float(prior.scipy.median()) / 2 if isinstance(prior, Prior) else prior

    def _effects(self, formula: Formula, sd: TensorLike | None) -> None:
        columns, prior = self.design.terms[formula.name].columns, self.priors[formula.effects]
        self.coord(dim := f"{formula.name}_term", columns)
        if not self.free(formula.effects):
            self.add(formula.effects)
            return
        unit = prior.parameters["sigma"] / math.sqrt(self.design.market.size)
        spreads = (sd if isinstance(sd, float) else unit) / self.design.spreads(formula.name)
        steps = np.minimum(np.nan_to_num(spreads, posinf=np.inf), prior.parameters["sigma"])
        self.add(formula.effects, Linear(0.0, tuple(steps)), [dim], shape=(len(columns),))

    def _mean_shift(self, formula: Formula | None) -> TensorLike:
        if not (formula and formula.terms):
            return 0.0
        if self.free(formula.effects) and not self.guided:
            return 0.0
        return self.variables[formula.effects] @ self.design.means(formula.name)

    def _walls(
        self,
        formula: Formula | None,
        lower: TensorVariable | None,
        upper: TensorVariable | None,
        among: np.ndarray,
        group: str | None = None,
    ) -> list[TensorVariable | None]:
        """Those of the markets, as walls on the parameter itself or on its value in each group."""
        if lower is None and upper is None:
            return [None, None]
        shift = self.design.shift(formula.name, self.variables)[among] if formula else 0.0
        if group is None:
            return [
                None if x is None else tightest(x - shift)
                for x, tightest in ((lower, pt.max), (upper, pt.min))
            ]
        labels, walls = self.design.groups[group], []
        everyone = np.arange(len(labels.categories))
        codes = np.append(labels.codes[among], everyone).astype(np.int64)
        for x, sign in ((lower, -1), (upper, 1)):
            if x is not None:
                room = sign * (x - shift) + np.zeros(among.size)
                room = pt.concatenate([room, pt.floor(room.max()) + np.full(everyone.size, _FAR)])
                x = sign * room[Lowest()(room, codes, everyone.astype(float))[:, 0]]
            walls.append(x)
        return walls

    def _by_group(
        self,
        formula: Formula,
        group: str,
        guess: TensorLike | None,
        sd: TensorLike,
        walls: list[TensorVariable | None],
        against_wall: bool,
    ) -> None:
        """Each group is measured from its mean given its own data and the population, in units of
        that sd. So it is centred where the data are strong, and non-centred where they are weak.
        """
        name, prior, typical = (
            formula.sd(group),
            self.priors[formula.sd(group)],
            self._spread(formula, group),
        )
        if self.free(name):
            coordinate, anchors = around(Link.IDENTITY, typical, typical / 2, prior=prior)
            self.add(name, coordinate, anchors=anchors)
        spread, name = self.add(name), formula.by(group)
        if not self.free(name):
            self.add(name)
            return
        codes, shares = self.design.groups[group].codes.astype(np.int64), self.design.shares
        centre = pt.as_tensor(formula.centre(self.variables))[0]
        mean, share = formula.link.of(centre), np.bincount(codes, shares)
        if against_wall:
            slope = share / _group_means(sd, codes, shares) * (-1 if walls[1] is None else 1)
            mean, step = mean + spread**2 * slope, spread
        else:
            precision = share / _group_means(sd, codes, shares) ** 2
            step = spread / pt.sqrt(1 + spread**2 * precision)
            if guess is not None:
                own = _group_means(guess, codes, shares) - self._mean_shift(formula)
                mean += step**2 * precision * (own - mean)
        frame = around(formula.link, mean, step, *walls)
        dim = self._groups(group)
        self.variables[name] = pooled_variable(name, formula.link, centre, spread, frame, dim)

    def _vector_by_group(self, formula: Formula) -> None:
        own = self.variables[formula.name]
        dims = self.model.named_vars_to_dims.get(own.name, (None,))
        for group in formula.groups:
            value = traceable(formula.applied(self.variables[formula.by(group)], own))
            labelled = (self._groups(group), *dims) if dims[0] else None
            self._summaries.append(
                pm.Deterministic(f"{formula.name}_by_{group}", value, dims=labelled)
            )


def _edges_of(variable: TensorVariable) -> Sequence[Edge]:
    return getattr(getattr(variable.owner.op, "transform", None), "edges", ())


def _mean(x: TensorLike | None, shares: np.ndarray) -> TensorLike:
    return 0.0 if x is None else shares @ x if getattr(x, "ndim", 0) else x


def _group_means(x: TensorLike, codes: np.ndarray, shares: np.ndarray) -> TensorLike:
    """Over each group's units, of something that is one value or has markets on a first axis."""
    if not getattr(x, "ndim", 0):
        return x
    totals = np.bincount(codes, shares)
    weights = (shares / totals[codes]).reshape(-1, *[1] * (x.ndim - 1))
    if isinstance(x, np.ndarray):
        return np.bincount(codes, weights * x)
    return pt.zeros((totals.size, *tuple(x.shape)[1:]))[codes].inc(weights * x)


def _within(
    walls: list[TensorVariable | None], link: Link, restriction: Mapping[str, Any]
) -> list[TensorVariable | None]:
    """The walls, moved to within the ends of a restricted prior."""
    ends = (restriction.get(key) for key in ("above", "below"))
    linked = (None if x is None or isinstance(x, Prior) else link.of(x) for x in ends)
    return [
        end if wall is None else wall if end is None else tighter(wall, end)
        for wall, end, tighter in zip(walls, linked, (pt.maximum, pt.minimum), strict=True)
    ]
