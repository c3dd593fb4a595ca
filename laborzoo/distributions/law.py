"""How a few formulas become a PyMC distribution.

A ``Law`` is a dataclass of parameters whose methods give its density and its draws. ``Part`` makes
a random variable of it. A parameter may itself be a distribution, whose own parameters then become
the variable's inputs: that is the form which ``pm.Truncated`` and ``pm.Mixture`` can rebuild.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable, support_point
from pymc.distributions.shape_utils import convert_shape, convert_size, find_size, rv_size_is_none
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform
from pymc.pytensorf import collect_default_updates
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.basic import infer_static_shape
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.random.utils import normalize_size_param

from laborzoo import dispatch
from laborzoo.custom_ops import quadrature
from laborzoo.custom_ops.summed import KnownSum
from laborzoo.custom_ops.support import Piece, pieces, require_continuous
from laborzoo.errors import SpecificationError, unknown

from . import compressed

type Size = tuple[TensorLike, ...]


@dataclass(frozen=True, eq=False)
class Law:
    """Fields that are tensors are the parameters, and the rest are options."""

    name: ClassVar[str]
    ndim_supp: ClassVar[int] = 0
    nested: ClassVar[tuple[str, ...]] = ()  # The fields that are distributions.
    recording: ClassVar[tuple[str, ...]] = ()  # The flags that draws obey.
    smooth: ClassVar[bool] = False  # Whether a sum over many values is worth compressing.
    steep: ClassVar[bool] = False  # Whether the density is singular at its lower end.
    legal: ClassVar[str] = "the parameters are legal"  # ``conditions``, in words.

    def core_ndim(self, field: str) -> int:
        """How many of a parameter's last axes describe one observation."""
        return 0

    def conditions(self) -> list[TensorVariable]:
        """What the parameters must satisfy."""
        return []

    def all_conditions(self) -> list[TensorVariable]:
        """With those of the nested distributions, where an illegal one has no typical density."""
        found = self.conditions()
        for dist in (getattr(self, name) for name in self.nested):
            ours = law_of(dist)
            found += ours.all_conditions() if ours else [x.scale < np.inf for x in pieces(dist)]
        return found

    def guarded(self, density: TensorVariable) -> TensorVariable:
        """The density, with PyMC's check that the parameters are legal."""
        conditions = self.all_conditions()
        return check_parameters(density, *conditions, msg=self.legal) if conditions else density

    def draw(self, size: Size) -> TensorVariable:
        raise NotImplementedError

    def typical(self) -> TensorVariable:
        """A point of the support at which to start a sampler."""
        raise NotImplementedError

    def transform(self) -> Transform | None:
        """The map from the real line that NUTS uses when the variable is not observed."""
        return None

    def logp(self, value: TensorVariable) -> TensorVariable:
        raise NotImplementedError

    def logcdf(self, value: TensorVariable) -> TensorVariable:
        raise NotImplementedError(f"{self.name} has no logcdf.")

    def logccdf(self, value: TensorVariable) -> TensorVariable:
        raise NotImplementedError(f"{self.name} has no logccdf.")

    def icdf(self, value: TensorVariable) -> TensorVariable:
        raise NotImplementedError(f"{self.name} has no icdf.")

    def top_coded(self, value: TensorVariable) -> TensorVariable:
        """The log likelihood of a row whose wage is known only to be at least its value."""
        return self.logccdf(value)

    def cut_off(self, size: Size, follow_up: TensorVariable) -> TensorVariable:
        """Draws as they would be recorded if each spell were followed for this long."""
        raise NotImplementedError(f"{self.name} has no duration.")

    def total(
        self, value: np.ndarray, market: np.ndarray, flags: Mapping[str, np.ndarray]
    ) -> TensorVariable | None:
        """The sum of ``logp`` from sufficient statistics, if there are any.

        The parameters have an element for each market, and ``market`` is that of each row.
        """
        return None

    def compressed(
        self,
        value: np.ndarray,
        market: np.ndarray,
        flags: Mapping[str, np.ndarray],
        counts: np.ndarray,
        points: int,
    ) -> TensorVariable | None:
        """Like ``total``, but approximate, for a law that has its own rule for so many points."""
        return None

    def ends(self) -> tuple[TensorVariable | None, TensorVariable | None]:
        """Those of the support, for ``interval``. None is infinite."""
        return None, None

    def pieces(self) -> list[Piece] | None:
        """What to integrate against, if that is known better than ``logp`` and ``ends`` tell."""
        return None

    def interval(self) -> Transform:
        """PyMC's own transform between ``ends``."""
        return Interval(bounds_fn=partial(_ends, self))

    def tensors(self) -> dict[str, TensorVariable]:
        """The parameters by name."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: x for name, x in values if isinstance(x, Variable)}

    def mapped(self, change: Callable[[TensorVariable], TensorVariable]) -> Self:
        """The law with each parameter changed, in a fixed order, nested ones included."""
        changed: dict[str, Any] = {
            name: _mapped(x, change) if name in self.nested else change(x)
            for name, x in self.tensors().items()
        }
        return replace(self, **changed)

    def take(self, rows: np.ndarray) -> Self:
        """The law at some elements of its parameters' first axis, if they have one."""
        changed: dict[str, Any] = {
            name: _take(x, rows) if name in self.nested else _rows(x, rows, self.core_ndim(name))
            for name, x in self.tensors().items()
        }
        return replace(self, **changed)

    def at(self, inputs: Sequence[Variable]) -> Self:
        """The law at the inputs of its ``LawRV``, which are generators, a size and parameters."""
        rest: Iterator[Any] = iter([x for x in inputs if not isinstance(x.type, RandomType)][1:])
        return self.mapped(lambda _: next(rest))

    def batch(self) -> Size:
        """The shape that the parameters broadcast to."""
        arrays = [
            support_point(x) if name in self.nested else x[(..., *[0] * self.core_ndim(name))]
            for name, x in self.tensors().items()
        ]
        return tuple(pt.broadcast_arrays(*arrays)[0].shape)


def _ends(law: Law, *inputs: Variable) -> tuple[TensorVariable | None, TensorVariable | None]:
    return law.at(inputs).ends()


def _mapped(dist: TensorVariable, change: Callable[[TensorVariable], Variable]) -> TensorVariable:
    """A copy of a distribution, with new generators and changed parameters."""
    op, inputs = dist.owner.op, []
    for position, x in enumerate(dist.owner.inputs):
        if isinstance(x.type, RandomType):
            inputs.append(pt.random.shared_rng(seed=None))
        elif isinstance(op, pm.Mixture) and position > 1:
            inputs.append(_mapped(x, change))
        else:
            inputs.append(x if _is_structural(x) else change(x))
    return op.make_node(*inputs).outputs[dist.index]


def _rows(x: TensorVariable, rows: np.ndarray, core_ndim: int = 0) -> TensorVariable:
    return x[rows] if x.ndim > core_ndim and not x.type.broadcastable[0] else x


def _take(dist: TensorVariable, rows: np.ndarray) -> TensorVariable:
    if dist.ndim == 0:
        return dist
    if law := law_of(dist):
        return random_variable(law.take(rows), None, None)
    return _mapped(dist, partial(_rows, rows=rows))


def _is_structural(x: Variable) -> bool:
    """A size, or the absent bound of a truncation: PyMC needs to see that these are constant."""
    if not isinstance(x, TensorVariable):
        return True
    is_size = x.dtype == "int64" and x.ndim == 1
    return isinstance(x, Constant) and (is_size or bool(np.isinf(x.data).all()))


class LawRV(SymbolicRandomVariable):
    """The random variable of any ``Law``."""

    law: Law

    def pieces(self, dist: TensorVariable) -> list[Piece] | None:
        """For ``support.pieces``."""
        return self.law.at(dist.owner.inputs).pieces()

    def rebuild_rv(self, *parameters: Variable, size: Any = None, rng: Any = None) -> Variable:
        rest: Iterator[Any] = iter(parameters)
        return random_variable(self.law.mapped(lambda _: next(rest)), size, rng)


def random_variable(law: Law, size: Any, rng: Any, kind: type[LawRV] = LawRV) -> TensorVariable:
    """Draws from the law, which are NaN where its parameters are illegal."""
    size = normalize_size_param(size)
    outer, inner = [size], [size.type()]

    def stand_in(x: TensorVariable) -> TensorVariable:
        outer.append(x)
        inner.append(x.type())
        return inner[-1]

    template = law.mapped(stand_in)
    known = () if rv_size_is_none(size) else infer_static_shape(size)[1]
    shape = tuple(inner[0][i] if n is None else n for i, n in enumerate(known))
    draws = template.draw(template.batch() if rv_size_is_none(size) else shape)
    for condition in template.conditions() if draws.dtype.startswith("float") else ():
        draws = pt.switch(pt.shape_padright(condition, law.ndim_supp), draws, np.nan)

    updates = collect_default_updates([draws], inputs=inner)
    rngs, support = "[rng]," * len(updates), ",".join("ab"[: law.ndim_supp])
    op = kind(
        [*updates, *inner],
        [*updates.values(), draws],
        extended_signature=f"{rngs}[size]{',()' * len(inner[1:])}->{rngs}({support})",
        name=law.name,
    )
    op.law = template
    dispatch.print_as(op, law.name)
    first, *others = updates
    return op(first if rng is None else rng, *others, *outer)


def law_of(dist: TensorVariable) -> Law | None:
    """The law behind one of our distributions, and None for anyone else's."""
    op = dist.owner.op
    return op.law.at(dist.owner.inputs) if isinstance(op, LawRV) else None


def _sized(op: LawRV, inputs: Sequence[Variable], result: TensorVariable, core: int) -> Variable:
    size = inputs[op.default_output]  # It follows the generators, as the draws do.
    if rv_size_is_none(size):
        return result
    return result + pt.zeros((*size, *[1] * core), dtype=result.dtype)


def _checked(
    method: str, op: LawRV, value: TensorVariable, *inputs: Variable, **_: object
) -> TensorVariable:
    law = op.law.at(inputs)
    value = pt.as_tensor(value[0] if method == "logp" else value).astype("float64")
    result = _sized(op, inputs, getattr(law, method)(value), 0)
    if method == "icdf":
        quantile = check_icdf_value(result, value)
        return check_icdf_parameters(quantile, *law.all_conditions(), msg=law.legal)
    if method == "logp" and law.smooth and compressed.suits(value, result, law.tensors().values()):
        total = compressed.total(law.logp, value.data, law.steep)
        return KnownSum()(law.guarded(result), law.guarded(total))
    return law.guarded(result)


dispatch.logprob.register(LawRV)(partial(_checked, "logp"))
dispatch.logcdf.register(LawRV)(partial(_checked, "logcdf"))
dispatch.logccdf.register(LawRV)(partial(_checked, "logccdf"))
dispatch.icdf.register(LawRV)(partial(_checked, "icdf"))
dispatch.default_transform.register(LawRV)(lambda op, rv: op.law.transform())


@dispatch.support_point.register(LawRV)
def _typical(op: LawRV, rv: TensorVariable, *inputs: Variable) -> TensorVariable:
    law = op.law.at(inputs)
    point = _sized(op, inputs, law.typical(), law.ndim_supp)
    return point + pt.zeros((*law.batch(), *[1] * law.ndim_supp), dtype=point.dtype)


class Part(Distribution):
    """The base of our distributions. Each one's ``dist`` makes a law, and hands it to ``of``."""

    @staticmethod
    def of(
        law: Law,
        *,
        shape: Any = None,
        size: Any = None,
        rng: Any = None,
        return_next_rng: bool = False,
    ) -> TensorVariable:
        """The keywords are those of any PyMC distribution's ``dist``."""
        if shape is not None and size is not None:
            raise SpecificationError("Give shape or size, not both.")
        size = find_size(convert_shape(shape), convert_size(size), law.ndim_supp)
        rv = random_variable(law, size, rng)
        return (rv.owner.outputs[0], rv) if return_next_rng else rv


def number(name: str, x: TensorLike, axes: int = 0) -> TensorVariable:
    """An argument in double precision, which must have at least so many axes."""
    try:
        tensor = pt.as_tensor(x if _is_symbolic(x) else np.asarray(x, dtype=float))
    except (TypeError, ValueError, NotImplementedError):
        raise SpecificationError(f"{name} must hold numbers, not {x!r}.") from None
    if tensor.ndim < axes:
        raise SpecificationError(f"{name} has {tensor.ndim} axes, and needs at least {axes}.")
    if isinstance(tensor, Constant) and (missing := np.isnan(tensor.data).sum()):
        raise SpecificationError(f"{name} has {missing} missing values. Drop or fill those rows.")
    return tensor.astype("float64")


def _is_symbolic(x: object) -> bool:
    return any(map(_is_symbolic, x)) if isinstance(x, list | tuple) else isinstance(x, Variable)


def flag(name: str, x: TensorLike) -> TensorVariable:
    """A yes or a no, for all rows or for each."""
    tensor = number(name, x)
    if isinstance(tensor, Constant) and not np.isin(tensor.data, (0, 1)).all():
        raise SpecificationError(f"{name} must be True or False (1 or 0) in every row.")
    return pt.neq(tensor, 0)


def option(name: str, value: str, known: Sequence[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in known:
        raise SpecificationError(unknown(name, value, known))
    return value


def distribution(name: str, dist: TensorVariable) -> TensorVariable:
    """A continuous ``.dist()`` that is to be a parameter."""
    require_continuous(name, dist)
    check_dist_not_registered(dist)
    return dist


def log_weighted_sum(weights: TensorLike, logs: TensorVariable, axis: Any = -1) -> TensorVariable:
    """ln Σ weight × exp(log), whose gradient stays finite where a weight is zero."""
    peak = pt.floor(pt.switch(pt.gt(weights, 0), logs, -np.inf).max(axis=axis, keepdims=True))
    possible = pt.neq(peak, -np.inf)
    peak = pt.switch(possible, peak, 0.0)
    total = (weights * pt.exp(pt.minimum(logs - peak, 300.0))).sum(axis=axis, keepdims=True)
    result = pt.switch(possible, peak + pt.log(pt.switch(possible, total, 1.0)), -np.inf)
    return result.squeeze(axis)


def legendre(low: TensorVariable, high: TensorVariable, count: int) -> tuple[Any, Any]:
    """The nodes and the weights of Gauss's rule between two ends, on a new first axis."""
    shape = -1, *[1] * max(low.ndim, high.ndim)
    nodes, weights = (x.reshape(shape) for x in quadrature.legendre(count))
    return low + (high - low) * nodes, (high - low) * weights


def maths(*values: object) -> ModuleType:
    """PyTensor if any value is symbolic, and otherwise NumPy."""
    return pt if any(isinstance(value, Variable) for value in values) else np


def are_shares(shares: TensorVariable) -> TensorVariable:
    """Whether the last axis holds probabilities that add up to one."""
    return (shares >= 0).all(axis=-1) & (abs(shares.sum(axis=-1) - 1) < 1e-6)


def row(*fields: TensorLike) -> TensorVariable:
    """The fields of an observation, broadcast and put on a last axis."""
    tensors = (pt.as_tensor(x).astype("float64") for x in fields)
    return pt.stack(pt.broadcast_arrays(*tensors), axis=-1)


def columns(value: TensorVariable, count: int) -> list[TensorVariable]:
    """The inverse of ``row``."""
    if value.ndim == 0 or value.type.shape[-1] not in (None, count):
        raise SpecificationError(f"Each row needs {count} columns, not shape {value.type.shape}.")
    value = pt.specify_shape(value, (*[None] * (value.ndim - 1), count))
    return [value[..., k] for k in range(count)]
