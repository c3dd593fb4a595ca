"""The parameters that a user passes to ``define``."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor

from laborzoo.errors import SpecificationError, unknown

from .parameters import Parameter
from .priors import Prior, family_of, is_plain_dist


def sort_out(
    given: Mapping[str, object], parameters: Mapping[str, Parameter], rows: int
) -> tuple[dict[str, object], dict[str, TensorVariable]]:
    """Into what ``priors`` could hold, and tensors that are one value or one for each row."""
    priors, tensors = {}, {}
    for name, value in given.items():
        if name not in parameters:
            raise SpecificationError(unknown("parameter", name, parameters))
        parameter = parameters[name]
        value = value.data if isinstance(value, Constant) else value
        if isinstance(value, list | tuple) and any(isinstance(x, Variable) for x in value):
            value = pt.stack(value)
        if isinstance(value, Variable) and not (is_plain_dist(value) and family_of(value)):
            tensors[name] = _checked_tensor(name, parameter, value, rows)
        elif np.ndim(value) == len(parameter.shape) + 1 and not isinstance(value, Variable):  # type: ignore[arg-type]
            each = np.asarray(value)
            for row in np.unique(each, axis=0) if each.dtype.kind in "fiu" else each:
                parameter.checked_value(name, row)
            tensors[name] = _checked_tensor(name, parameter, pt.constant(each.astype(float)), rows)
        else:
            plain = (
                np.asarray(value).item()
                if isinstance(value, np.ndarray) and not value.ndim
                else value
            )
            priors[name] = parameter.checked_prior(name, plain)
    return priors, tensors


def _checked_tensor(name: str, parameter: Parameter, x: Variable, rows: int) -> TensorVariable:
    model, core = pm.modelcontext(None).root, parameter.shape
    inner = ancestors([x], blockers=model.basic_RVs)
    if any(
        y not in model.basic_RVs and isinstance(y.owner and y.owner.op, RNGConsumerOp)
        for y in inner
    ):
        raise SpecificationError(
            f"{name} depends on a distribution that is no variable of this model. Name it first, "
            f'as in pm.LogNormal("{name}", mu, sd), or with lz.Below if the data bound it.'
        )
    x = pt.as_tensor(x).astype("float64")
    if x.ndim == 0 and None not in core:
        return x + np.zeros(core) if core else x  # type: ignore[type-var]
    wanted = core if x.ndim <= len(core) or None in core else (rows, *core)
    pairs = zip(x.type.shape, wanted, strict=False)
    if x.ndim != len(wanted) or any(None not in (n, m) and n != m for n, m in pairs):
        raise SpecificationError(
            f"{name} has the shape {x.type.shape}. Give one value, of the shape {core}"
            + (f", or one for each of the data's {rows:,} rows." if parameter.varies else ".")
        )
    return x if x.type.shape == wanted else pt.specify_shape(x, wanted)


def stand_in(parameter: Parameter, prior: object) -> Prior:
    """What a tensor counts as while the data are checked: a parameter that is not known."""
    for candidate in (parameter.default, prior):
        if isinstance(candidate, Prior):
            return candidate
    if parameter.bounds == (0, 1):
        return Prior("Beta", alpha=1, beta=1)
    if parameter.bounds[0] == -math.inf:
        return Prior("Normal", mu=0, sigma=1)
    return Prior("LogNormal", mu=0, sigma=1)


def unwrapped(x: TensorVariable) -> TensorVariable:
    """Without the check of its shape."""
    return x.owner.inputs[0] if x.owner and isinstance(x.owner.op, SpecifyShape) else x


def row_labels(x: TensorVariable, rows: int) -> Iterator[np.ndarray]:
    """Columns in which two rows agree only if the tensor is sure to be the same in both."""
    op, inputs = (x.owner.op, x.owner.inputs) if x.owner else (None, [])
    if x.ndim == 0 or x.type.broadcastable[0]:
        return
    if isinstance(x, Constant) and len(x.data) == rows:
        yield x.data.reshape(rows, -1)
    elif x.name is not None:  # pm.do or pm.set_data may give it any values.
        yield np.arange(rows)
    elif isinstance(op, Elemwise):
        for each in inputs:
            yield from row_labels(each, rows)
    elif (
        (isinstance(op, Blockwise) and isinstance(op.core_op, Dot) and x.ndim == 2)
        or isinstance(op, SpecifyShape | ViewOp | Dot)
        or (isinstance(op, DimShuffle) and op.new_order[0] == 0)
    ):
        yield from row_labels(inputs[0], rows)
    elif isinstance(op, AdvancedSubtensor) and op.idx_list == (0,) and _is_index(inputs[1], rows):
        yield inputs[1].data
    else:
        yield np.arange(rows)


def _is_index(x: Variable, rows: int) -> bool:
    return isinstance(x, Constant) and x.data.shape == (rows,) and x.data.dtype.kind in "iu"
