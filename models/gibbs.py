"""A model's Gibbs step inside whichever PyMC model it was defined in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from laborzoo.custom_ops import support
from laborzoo.custom_ops.aside import causes
from laborzoo.distributions.law import law_of
from laborzoo.errors import SamplerError
from laborzoo.step_methods import GibbsStep, Sweeper
from laborzoo.step_methods.base import Binding, Conditions
from laborzoo.step_methods.points import Interpreted, PointMap

from .definition import Parameters
from .priors import Prior, family_of, frozen
from .problem import Problem
from .supplied import unwrapped


@dataclass(frozen=True)
class Definition:
    """One call of ``define``. ``terms`` are the variables and potentials that it added."""

    specification: object
    problem: Problem[Any]
    given: Parameters
    terms: list[TensorVariable]


def definitions(model: pm.Model) -> list[Definition]:
    """Those of a PyMC model and its submodels. A copy of the model has none."""
    return vars(model.root).setdefault("_laborzoo", [])


def gibbs_step(
    definition: Definition, make: Callable[[Problem[Any]], Sweeper], keep_latent: bool
) -> GibbsStep:
    """The step draws a user's variable if that has a prior of its own which the sweep can take.

    Any other tensor is held fixed during a sweep, and left to other step methods.
    """
    given, problem = definition.given, definition.problem
    if given.by_row:
        raise SamplerError(
            f"The Gibbs conditionals need one {given.by_row[0]} for all rows. "
            "Use pm.sample() without these steps."
        )
    priors = {n: x for n in given.supplied if (x := _own_prior(n, definition)) is not None}
    try:
        sweeper, binding = _bound(definition, priors, make)
    except SamplerError:
        usual = {n: x for n, x in priors.items() if family_of(x) == problem.priors[n].family}
        if len(usual) == len(priors):
            raise
        sweeper, binding = _bound(definition, usual, make)
    if not sweeper.updates:
        raise SamplerError("The Gibbs sampler has no parameter to draw here. Use NUTS.")
    drawn = [binding.variables[name] for name in sweeper.updates]
    covered = [*definition.terms, *drawn]
    return GibbsStep(
        drawn, sweeper=sweeper, covered=covered, keep_latent=keep_latent, binding=binding
    )


def _own_prior(name: str, definition: Definition) -> TensorVariable | None:
    """The distribution of a supplied variable that nothing but this parameter depends on."""
    given, model = definition.given, definition.given.model.root
    variable = unwrapped(given.supplied[name])
    if variable not in model.free_RVs or given.parameters[name].structure:
        return None
    ours = [x for x in definition.terms if x in model.observed_RVs]
    others = [x for x in (*model.basic_RVs, *model.potentials) if x not in ours]
    others += [x for n, x in given.supplied.items() if n != name]
    if others.count(variable) > 1 or any(variable in causes(x, model.basic_RVs) for x in others):
        return None
    dist = getattr(law_of(variable), "prior", variable)  # lz.Below leaves its prior as it is.
    alike = family_of(dist) and all(all(x.type.broadcastable) for x in support.parameters(dist))
    return dist if alike else None


def _bound(
    definition: Definition,
    priors: Mapping[str, TensorVariable],
    make: Callable[[Problem[Any]], Sweeper],
) -> tuple[Sweeper, Binding]:
    given, problem, model = definition.given, definition.problem, definition.given.model
    prefix = model.name_for("")
    variables = {x.name.removeprefix(prefix): x for x in definition.terms}
    variables |= {name: unwrapped(given.supplied[name]) for name in priors}
    if not given.supplied:
        return make(problem), Binding(variables)

    moving = {name: x for name, x in given.supplied.items() if name not in priors}
    for name, dist in priors.items():
        moving |= {f"{name} {i}": x.squeeze() for i, x in enumerate(support.parameters(dist))}
    read = partial(_conditions, {name: str(family_of(dist)) for name, dist in priors.items()})
    free = model.root.free_RVs
    start = PointMap(model.root, free).to_natural(model.root.initial_point(0))
    now = read(Interpreted(free, moving)(start))
    as_priors = {name: x if isinstance(x, Prior) else frozen(x) for name, x in now.items()}
    sweeper = make(replace(problem, priors={**problem.priors, **as_priors}))
    for name in priors.keys() - set(sweeper.updates):
        raise SamplerError(f"The Gibbs sampler does not draw {name}.")
    sweeper.condition(now)
    return sweeper, Binding(variables, moving, read)


def _conditions(families: Mapping[str, str], values: Mapping[str, np.ndarray]) -> Conditions:
    found: dict[str, Any] = {name: x for name, x in values.items() if " " not in name}
    for name, family in families.items():
        numbers = (float(x) for key, x in values.items() if key.startswith(f"{name} "))
        found[name] = Prior.from_op(family, *numbers)
    return found
