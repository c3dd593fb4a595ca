"""The parameters as PyMC variables, in coordinates in which NUTS finds them nearly independent.

The regressors are polynomials, so the coefficients are strongly correlated. Each array is measured
from a guess, in units of a root of its covariance under a rough normal approximation to the
posterior. For our own samplers it is measured from its mean given the earlier arrays. That is a
transform: the priors do not depend on it.
"""

import math
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import CholeskyCovTransform
from pytensor.tensor import TensorVariable

from laborzoo.step_methods.geweke_keane.hamiltonian import inverse_root
from laborzoo.step_methods.geweke_keane.state import Equations, Panel

from ..definition import Parameters
from ..transforms import Coordinate
from .data import Careers
from .panel import make_panel, with_guess
from .structure import DIMS, Structure

_SHARE_SEEN = 0.25  # Roughly, of the information that seeing every wage and value would give.


@dataclass(frozen=True)
class Whitened(Coordinate):
    """centre + root @ x. The anchors are the root, which is lower triangular, and the centre."""

    name = "whitened"
    shape: tuple[int, ...]

    def free_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (math.prod(shape),) if shape else ()

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        root, centre = inputs[2:]
        return (centre + (root * x).sum(axis=-1)).reshape(self.shape)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        root, centre = inputs[2:]
        x = pt.linalg.solve_triangular(root, pt.as_tensor(value).ravel() - centre, lower=True)
        return x.reshape(self.free_shape(self.shape))

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(pt.diagonal(inputs[2]))


class Rescaled(CholeskyCovTransform, Coordinate):
    """PyMC's own transform of a covariance, in units of the anchor, which holds the guessed sds."""

    name = "rescaled"

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.diag_idxs, self.tril_idxs = np.arange(1, size + 1).cumsum() - 1, np.tril_indices(size)

    def free_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (self.tril_idxs[0].size,)

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return super().backward(x) * inputs[2][:, None] * inputs[2]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        x = super().forward(value / inputs[2][:, None] / inputs[2])
        return pt.specify_shape(x, self.tril_idxs[0].size)

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return super().log_jac_det(x) + (self.n + 1) * pt.log(inputs[2]).sum()


def declare(given: Parameters, structure: Structure, careers: Careers) -> Panel:
    """Add the parameters to the model in context. Returns the panel, with the guess."""
    for dim, labels in structure.coords.items():
        given.coord(dim, labels)
    if (effects := given.supplied.get("wage_effects")) is not None:
        structure.wages.check_shape("wage_effects", effects.type.shape)
    panel = with_guess(make_panel(structure, careers, given.priors))
    for equations in (panel.wages, panel.values):
        _coefficients(given, equations)
        name, sd = equations.system.covariance, np.sqrt(equations.guess.covariance.diagonal())
        given.add(name, Rescaled(sd.size), DIMS[name], anchors=[sd])
    return panel


def _coefficients(given: Parameters, equations: Equations) -> None:
    system, guess, before = equations.system, equations.guess, np.arange(0)
    earlier: list[TensorVariable] = []
    information = _SHARE_SEEN * equations.information(np.linalg.inv(guess.covariance))
    information += np.diag(equations.prior_precision)
    free = {n: np.r_[at] for n, at in system.places.items() if given.free(n)}
    for k, (name, own) in enumerate(free.items()):
        # The later arrays are integrated out if they will follow this one, and else held fixed.
        kept = np.concatenate([*free.values()][k:]) if given.guided else own
        root = inverse_root(information[np.ix_(kept, kept)][::-1, ::-1])[::-1, ::-1]
        centre = guess.coefficients[own]
        if earlier and given.guided:
            slopes = -root[: own.size] @ (root.T @ information[np.ix_(kept, before)])
            moved = pt.concatenate(earlier) - guess.coefficients[before]
            centre = centre + (slopes * moved).sum(axis=-1)
        shape, anchors = system.shapes[name], [root[: own.size, : own.size].copy(), centre]
        variable = given.add(name, Whitened(shape), DIMS[name], anchors=anchors, shape=shape)
        earlier, before = [*earlier, variable.ravel()], np.r_[before, own]
