"""Priors as plain data, so that they compare, print and serialise to JSON."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType
from scipy import stats

from laborzoo.custom_ops.support import parameters
from laborzoo.errors import SpecificationError, unknown


class _Family(NamedTuple):
    roles: Mapping[str, str]  # How each parameter follows a change of unit.
    scipy: Callable[..., Any] | None  # None for a prior on a whole vector or matrix.
    pytensor_op: str = ""  # The Op behind the PyMC distribution, and the way back from it.
    from_op: Callable[..., tuple[float, ...]] = lambda *parameters: parameters


_FAMILIES = {
    "Normal": _Family({"mu": "location", "sigma": "scale"}, stats.norm, "normal"),
    "LogNormal": _Family(
        {"mu": "log", "sigma": "shape"},
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        "lognormal",
    ),
    "HalfNormal": _Family(
        {"sigma": "scale"}, lambda sigma: stats.halfnorm(0, sigma), "halfnormal", lambda _, s: (s,)
    ),
    "TruncatedNormal": _Family(
        {"mu": "location", "sigma": "scale", "lower": "bound", "upper": "bound"},
        lambda mu, sd, low, up: stats.truncnorm((low - mu) / sd, (up - mu) / sd, mu, sd),
        "truncated_normal",
    ),
    "Uniform": _Family(
        {"lower": "location", "upper": "location"},
        lambda lower, upper: stats.uniform(lower, upper - lower),
        "uniform",
    ),
    "Exponential": _Family(
        {"lam": "rate"}, lambda lam: stats.expon(0, 1 / lam), "exponential", lambda s: (1 / s,)
    ),
    "Gamma": _Family(
        {"alpha": "shape", "beta": "rate"},
        lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
        "gamma",
        lambda alpha, scale: (alpha, 1 / scale),
    ),
    "InverseGamma": _Family(
        {"alpha": "shape", "beta": "scale"},
        lambda alpha, beta: stats.invgamma(alpha, scale=beta),
        "invgamma",
    ),
    "GammaPrecision": _Family(
        {"alpha": "shape", "beta": "variance"},
        lambda alpha, beta: stats.gengamma(alpha, -2, scale=math.sqrt(beta)),
    ),
    "Beta": _Family({"alpha": "shape", "beta": "shape"}, stats.beta, "beta"),
    "Dirichlet": _Family({"a": "shape"}, None),
    "InverseWishart": _Family({"nu": "shape", "scale": "scale"}, None),
    "RoundInverseWishart": _Family({"nu": "shape", "scale": "scale", "extra": "shape"}, None),
    "Pooled": _Family({}, None),  # Of a formula's groups: normal around the parameter, in its link.
}
_POWER_OF_UNIT = {"location": 1, "bound": 1, "scale": 1, "rate": -1, "variance": 2, "shape": 0}
COVARIANCE_FAMILIES = "InverseWishart", "RoundInverseWishart"
_NO_BOUND = {"lower": -math.inf, "upper": math.inf}


def is_number(value: Any) -> bool:
    """True for a real number, NumPy's included, and false for True and False."""
    return isinstance(value, Real) and not isinstance(value, bool)


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A proper prior, under PyMC's names: ``Prior("LogNormal", mu=5, sigma=1.4)``.

    ``GammaPrecision(alpha, beta)`` is the prior of a standard deviation σ whose σ⁻² is
    ``Gamma(alpha, beta)``. With ``relative=True`` the prior describes the variable in its natural
    unit, such as the wage scale, so that it means the same in cents as in dollars.

    A prior on a vector applies to each element. Three families describe a whole array instead:
    ``Dirichlet(a)`` is symmetric, and ``InverseWishart(nu, scale)`` has ``nu`` degrees of freedom
    and the scale matrix nu × scale² × I, so that ``scale`` is a typical standard deviation.
    ``RoundInverseWishart(nu, scale, extra)`` says the same of the matrix's size, which is the trace
    of its inverse, and has ``extra`` further degrees of freedom for its shape.
    """

    family: str
    values: tuple[float, ...]
    relative: bool

    def __init__(self, family: str, *, relative: bool = False, **parameters: float) -> None:
        if family not in _FAMILIES:
            raise SpecificationError(unknown("prior family", family, _FAMILIES))
        roles = _FAMILIES[family].roles
        parameters = {n: _NO_BOUND[n] for n in roles if roles[n] == "bound"} | parameters
        if set(parameters) != set(roles):
            raise SpecificationError(
                f"A {family} prior takes {', '.join(roles)}; it was given {sorted(parameters)}."
            )
        for name, role in roles.items():
            value, signed = parameters[name], role in ("location", "bound", "log")
            if role == "bound" and is_number(value) and math.isinf(value):
                continue
            if not is_number(value):
                same = " It is symmetric, so one number serves for every share."
                raise SpecificationError(
                    f"{name} of a {family} prior must be one number, not {value!r}."
                    + (same if family == "Dirichlet" else " A prior applies to each element alike.")
                    * isinstance(value, list | tuple | np.ndarray)
                )
            if not (math.isfinite(value) and (signed or value > 0)):
                raise SpecificationError(
                    f"{name} of a {family} prior must be a {'finite' if signed else 'positive'} "
                    f"number, not {value!r}. Improper priors are not supported."
                )
        if "lower" in roles and not parameters["lower"] < parameters["upper"]:
            raise SpecificationError(f"lower must be below upper in a {family} prior.")
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "values", tuple(float(parameters[name]) for name in roles))
        object.__setattr__(self, "relative", bool(relative))

    @classmethod
    def parse(cls, given: Any) -> "Prior | float":
        """Take a number, a ``Prior``, its JSON form, or a PyMC ``.dist()`` of constants."""
        if isinstance(given, cls):
            return given
        if is_number(given):
            return float(given)
        if isinstance(given, Mapping) and isinstance(given.get("family"), str):
            return cls(**given)
        if isinstance(given, Variable) and not is_plain_dist(given):
            raise SpecificationError(
                f"Cannot use {given.name or 'this tensor'} as a prior: it is a variable of a PyMC "
                "model or depends on one, and a prior here would be a copy that is cut off from "
                "it. Pass it to define, as in `with pm.Model(): model.define(data, NAME=variable)`."
            )
        if isinstance(given, Variable) and given.ndim == 0 and (found := family_of(given)):
            numbers = (float(each.eval(mode="FAST_COMPILE")) for each in parameters(given))
            return cls.from_op(found, *numbers)
        raise SpecificationError(
            f"Cannot use {given!r} as a prior. Give a number to fix the parameter, or a prior such "
            f'as lz.Prior("LogNormal", mu=5, sigma=1), of one of the families '
            f"{[name for name in _FAMILIES if name != 'Pooled']}."
        )

    @classmethod
    def from_op(cls, family: str, *numbers: float) -> "Prior":
        """From the parameters that PyTensor keeps, which are not always PyMC's."""
        roles, _, _, convert = _FAMILIES[family]
        values: dict[str, Any] = dict(zip(roles, convert(*numbers), strict=True))
        return cls(family, **values)

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value that it allows."""
        lower, upper = self.scipy.support()
        return float(lower), float(upper)

    @property
    def parameters(self) -> dict[str, float]:
        """The family's parameters by name."""
        return dict(zip(_FAMILIES[self.family].roles, self.values, strict=True))

    @property
    def scipy(self) -> Any:
        """The same distribution in SciPy."""
        if (distribution := _FAMILIES[self.family].scipy) is None:
            raise SpecificationError(f"{self} describes a whole array, and not one number.")
        return distribution(*self.values)

    @property
    def joint(self) -> bool:
        """Whether it describes a whole vector or matrix, and not each element."""
        return _FAMILIES[self.family].scipy is None

    def to_json(self) -> dict[str, Any]:
        """A dict that ``json.dumps`` can write and ``parse`` can read."""
        finite = {name: value for name, value in self.parameters.items() if math.isfinite(value)}
        return {"family": self.family, **finite, "relative": self.relative}

    def transformed(self, scale: float = 1.0, shift: float = 0.0) -> "Prior":
        """The prior of scale × X + shift, no longer relative."""
        roles = _FAMILIES[self.family].roles
        if shift and "location" not in roles.values():
            raise SpecificationError(
                f"A relative prior on a log cannot be {self.family}; use Normal."
            )
        if set(roles.values()) == {"shape"}:
            raise SpecificationError(f"A {self.family} prior has no unit, so drop relative=True.")
        moved: dict[str, Any] = {}
        for name, value in self.parameters.items():
            if roles[name] == "log":
                moved[name] = value + math.log(scale)
            else:
                moved[name] = value * scale ** _POWER_OF_UNIT[roles[name]]
                moved[name] += shift if roles[name] in ("location", "bound") else 0
        return Prior(self.family, **moved)

    def draw(
        self, rng: Variable | None = None, size: tuple[int, ...] | None = None
    ) -> tuple[Variable, TensorVariable]:
        """PyTensor's next generator, and a PyMC random variable with this distribution."""
        of_precision = self.family == "GammaPrecision"
        family = pm.Gamma if of_precision else getattr(pm, self.family)
        rng, draw = family.dist(**self.parameters, size=size, rng=rng, return_next_rng=True)
        return rng, draw**-0.5 if of_precision else draw

    def logp(self, value: TensorVariable) -> TensorVariable:
        """The log density, as a PyTensor graph."""
        if self.family == "GammaPrecision":
            alpha, beta = self.values
            constant = math.log(2) + alpha * math.log(beta) - math.lgamma(alpha)
            density = constant - (2 * alpha + 1) * pt.log(value) - beta / value**2
            return pt.switch(value > 0, density, -np.inf)
        return pm.logp(self.draw()[1], value, warn_rvs=False)

    def __repr__(self) -> str:
        parameters = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
        return f'Prior("{self.family}", {parameters}{", relative=True" if self.relative else ""})'


def is_plain_dist(x: TensorVariable) -> bool:
    """Whether it is no variable of a model, and depends on no variable and no data."""
    if x.name is not None or x.owner is None:
        return False
    leaves = graph_inputs([y for y in x.owner.inputs if not isinstance(y.type, RandomType)])
    return all(isinstance(leaf, Constant) for leaf in leaves)


def family_of(dist: TensorVariable) -> str | None:
    """The family of a PyMC variable, if it is one of a ``Prior``'s."""
    op = getattr(dist.owner and dist.owner.op, "name", None)
    return next(
        (name for name, family in _FAMILIES.items() if op and family.pytensor_op == op), None
    )


def priors_to_json(priors: Mapping[str, Any]) -> dict[str, Any]:
    """A mapping of priors and fixed values, as plain JSON types."""
    return {name: p.to_json() if isinstance(p, Prior) else p for name, p in priors.items()}


def priors_from_json(priors: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of ``priors_to_json``."""
    return {
        name: frozen(p) if isinstance(p, list) else Prior.parse(p) for name, p in priors.items()
    }


def frozen(value: Any) -> Any:
    """A fixed value as ``priors`` holds it: a float, or tuples of floats."""
    return tuple(frozen(each) for each in value) if np.ndim(value) else float(value)
