"""Open a saved fit. This sits above ``results`` because it must know the model classes."""

import os
from collections.abc import Iterator
from typing import Any

from laborzoo.errors import FitFileError
from laborzoo.results import storage
from laborzoo.results.fit import Fit, fixed_values

from .base import Model
from .priors import priors_from_json
from .registry import MODELS, model_class


def load(path: str | os.PathLike[str]) -> Fit:
    """The ``Fit`` that ``Fit.save`` wrote to ``path``."""
    idata, data, record = storage.read(path)
    try:
        specification = record.pop("specification")
        model = _class_named(specification["model"])(**specification["options"])
        # In a file without these names, every option that it records counts as chosen.
        model._set("_chosen", frozenset(specification.get("chosen", model._chosen)))
        record["priors"] = priors_from_json(record["priors"])
        record |= {name: tuple(record[name]) for name in ("notes", "caveats")}
        if model._learns:
            model = model._knowing(model._data_of(data).design.encoding)
        fit: Fit = Fit(model=model, data=data, idata=idata, **record)
        drawn = record["priors"].keys() - fixed_values(record["priors"])
        if lacking := sorted(drawn - idata["posterior"].data_vars.keys()):
            raise ValueError(f"it has no draws of {', '.join(lacking)}")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise FitFileError(
            f"{path} describes a fit that this laborzoo cannot rebuild ({error}). "
            "If a newer laborzoo wrote it, upgrade."
        ) from error
    fit.warn()
    return fit


def _class_named(name: str) -> Any:
    """A registered model, or else the latest class of that name that this process has defined."""
    if name in MODELS:
        return model_class(name)
    if own := [each for each in _subclasses(Model) if vars(each).get("name") == name]:
        return own[-1]
    raise ValueError(f"there is no model {name!r}; if it is your own, import its class first")


def _subclasses(parent: Any) -> Iterator[type]:
    for child in parent.__subclasses__():
        yield child
        yield from _subclasses(child)
