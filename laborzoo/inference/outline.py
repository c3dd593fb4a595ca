"""A graph apart from its data, so that models which differ only in their data can share code.

The data are constants in a model's graph, and so are the bounds and guesses made from them.
"""

import hashlib
import sys
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.type import Type
from pytensor.tensor import TensorConstant
from pytensor.tensor.elemwise import Elemwise

from laborzoo.custom_ops.compiled import source_digest

# PyTensor's rewrites look for these, so they stay constants.
_STRUCTURAL = (0, 0.5, 1, 2, np.inf)
_STRUCTURAL_INTEGERS = 3
_VERSIONED = "pytensor", "pymc", "numpy", "scipy"


class Outline:
    """Graphs with equal ``steps`` are one function of their inputs and their ``data``.

    With ``same_shapes``, only data of one shape share an outline. PyTensor then knows every shape,
    without which a graph of many reshaped arrays does not compile in any useful time.
    """

    def __init__(self, graph: FunctionGraph, same_shapes: bool) -> None:
        self.graph, self.same_shapes = graph, same_shapes
        self.steps, self.data = _steps(graph, self._data_type)

    def _data_type(self, x: Any, user: Apply) -> Any:
        """The type of the input that stands for ``x``, or None if ``x`` is not data."""
        if not isinstance(x, TensorConstant) or not x.data.size:
            return None
        whole = x.dtype[0] != "f"
        if self.same_shapes and whole and not isinstance(user.op, Elemwise):
            return None  # A shape or an index.
        if x.data.size == 1:
            number = abs(x.data.item())
            if number <= _STRUCTURAL_INTEGERS if whole else number in _STRUCTURAL:
                return None
        shape = [n if self.same_shapes or n == 1 else None for n in x.data.shape]
        return pt.TensorType(x.dtype, shape)

    def general(self, inputs: list[Any]) -> tuple[Any, list[Any]]:
        """The graph's output at these inputs, and the new variables that stand for its data."""
        made = dict(zip(self.graph.inputs, inputs, strict=True))
        data: dict[Any, Any] = {}
        for node in self.graph.toposort():
            arguments = [
                data.setdefault(x, kind()) if (kind := self._data_type(x, node)) else made.get(x, x)
                for x in node.inputs
            ]
            for old, new in zip(node.outputs, node.op.make_node(*arguments).outputs, strict=True):
                # An axis broadcasts only if PyTensor knows beforehand that its length is 1.
                lost = [i for i, one in enumerate(_ones(old)) if one and not _ones(new)[i]]
                made[old] = pt.specify_broadcastable(new, *lost) if lost else new
        return made[self.graph.outputs[0]], list(data.values())


def digest(parts: Any) -> str | None:
    """A name that holds from one process to the next. Code of the user's, which may change between
    them, has none."""
    try:
        return hashlib.sha256(_spelt(parts).encode()).hexdigest()
    except LookupError:
        return None


def _steps(graph: Any, data_type: Callable[[Any, Apply], Any]) -> tuple[Any, list[np.ndarray]]:
    numbers = {x: i for i, x in enumerate(graph.inputs)}
    data: dict[Any, int] = {}

    def argument(x: Any, user: Any) -> Any:
        if x in numbers:
            return numbers[x]
        if kind := data_type(x, user):
            return kind, data.setdefault(x, len(data))
        if isinstance(x, TensorConstant):
            return x.type, x.data.tobytes()
        return x.type, repr(x.data) if isinstance(x, Constant) else x

    steps: list[Any] = [tuple(x.type for x in graph.inputs)]
    for node in graph.toposort():
        arguments = tuple(argument(x, node) for x in node.inputs)
        steps.append((node.op, arguments, tuple(map(_ones, node.outputs))))
        numbers |= {x: len(numbers) + i for i, x in enumerate(node.outputs)}
    return (*steps, *(argument(x, None) for x in graph.outputs)), [x.data for x in data]


def _spelt(x: Any) -> str:
    if x is None or isinstance(x, int | float | str | bytes | slice | np.generic | np.dtype | Type):
        return repr(x)
    if isinstance(x, tuple | list):
        return f"({','.join(map(_spelt, x))})"
    if isinstance(x, Mapping):
        return _spelt(sorted(x.items()))
    if isinstance(x, np.ndarray):
        return _spelt([x.dtype, x.shape, x.tobytes()])
    if isinstance(x, type | FunctionType):
        package = x.__module__.partition(".")[0]
        if package not in ("laborzoo", *_VERSIONED) or getattr(x, "__closure__", None):
            raise LookupError(x)
        ours = package == "laborzoo"
        version = source_digest(x.__module__) if ours else sys.modules[package].__version__
        return f"{x.__module__}.{x.__qualname__}@{version}"
    kind, names = _spelt(type(x)), getattr(x, "__props__", None)
    if isinstance(x, HasInnerGraph):
        inner = _steps(x.fgraph, lambda *_: None)[0]
        return _spelt([kind, inner, *(getattr(x, name, None) for name in ("info", *(names or ())))])
    if names is None and not hasattr(x, "perform") and not hasattr(x, "__dataclass_fields__"):
        raise LookupError(x)
    return _spelt([kind, vars(x) if names is None else [getattr(x, name) for name in names]])


def _ones(x: Any) -> tuple[bool, ...]:
    return getattr(x.type, "broadcastable", ())
