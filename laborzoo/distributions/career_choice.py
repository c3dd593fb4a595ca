"""One period's choice among occupations, school and home, with the wage if it is seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy.stats import qmc

from laborzoo.custom_ops.ghk.orders import contrasts, orders
from laborzoo.custom_ops.ghk.weight import ghk_log_weight
from laborzoo.errors import SpecificationError

from .hazards import along
from .law import Law, Part, Size, columns, flag, number, row


class CareerChoice(Part):
    r"""A choice among $J$ occupations, school and home: a row of (choice, earnings).

    As in Geweke and Keane (2000), a person takes the alternative with the highest value:

    $$V_j = e^{\mu_j + \varepsilon_j} + v_j + \eta_j \;\; (j < J), \qquad V_J = v_J + \eta_J, \qquad
    V_{J+1} = 0,$$

    where $\varepsilon \sim N(0, \Sigma_\varepsilon)$ and $\eta \sim N(0, \Sigma_\eta)$. The choice
    is $j$, and the earnings are its wage, or 0 where no wage is seen.

    The likelihood has no closed form. By default `logp` is the log of the GHK simulator's mean
    over fixed quasi-random points, which differ from row to row. With `scores` it is the log weight
    of one GHK draw, and sampling the scores with the parameters gives the exact posterior.

    Parameters
    ----------
    log_wage_mean
        $\mu$, with the $J$ occupations on the last axis.
    wage_covariance
        $\Sigma_\varepsilon$, one $J \times J$ matrix.
    value
        $v$: the values of the occupations without their wages, and then of school, each less the
        value of home, on the last axis. They include whatever the future is worth.
    taste_covariance
        $\Sigma_\eta$, one $(J+1) \times (J+1)$ matrix.
    simulations
        The number of points for each row, a power of two. Raise it to check that it is enough.
    scores
        A standard normal variable of the model, with $2J + 1$ elements for each row.
    enrolled
        True for those who were in school the period before. It only orders the simulator's work,
        which then varies less.

    Examples
    --------
    ```python
    choices = lz.CareerChoice.dist([0.2, 0.4], 0.1 * np.eye(2), [-1.0, -1.2, 0.1], np.eye(3))
    pm.logp(choices, [[1, 1.7], [2, 0.0]]).eval()
    ```
    """

    @classmethod
    def dist(
        cls,
        log_wage_mean: TensorLike,
        wage_covariance: TensorLike,
        value: TensorLike,
        taste_covariance: TensorLike,
        *,
        simulations: int = 128,
        scores: TensorVariable | None = None,
        enrolled: TensorLike = False,
        **kwargs: Any,
    ) -> TensorVariable:
        means, values = number("log_wage_mean", log_wage_mean, 1), number("value", value, 1)
        wages = number("wage_covariance", wage_covariance, 2)
        tastes = number("taste_covariance", taste_covariance, 2)
        jobs = means.type.shape[-1] or wages.type.shape[-1]
        if jobs is None or wages.ndim > 2 or tastes.ndim > 2:
            raise SpecificationError(
                "Each covariance must be one matrix, and the number of occupations must be known "
                "beforehand. Give wage_covariance a shape, if need be with pt.specify_shape."
            )
        if not isinstance(simulations, int) or simulations < 1 or simulations.bit_count() != 1:
            raise SpecificationError(f"simulations must be a power of two, not {simulations!r}.")
        for axis in range(2):
            wages = along("wage_covariance", wages, axis, jobs, "occupations")
            tastes = along("taste_covariance", tastes, axis, jobs + 1, "occupations and school")
        if scores is not None:
            scores = along("scores", number("scores", scores, 1), -1, 2 * jobs + 1, "shocks")
        means = along("log_wage_mean", means, -1, jobs, "occupations")
        values = along("value", values, -1, jobs + 1, "occupations and school")
        simulator = scores, flag("enrolled", enrolled), simulations
        return cls.of(_CareerChoice(means, wages, values, tastes, *simulator, jobs), **kwargs)


@dataclass(frozen=True, eq=False)
class _CareerChoice(Law):
    name, ndim_supp, legal = "CareerChoice", 1, "the covariances are positive definite"
    log_wage_mean: TensorVariable
    wage_covariance: TensorVariable
    value: TensorVariable
    taste_covariance: TensorVariable
    scores: TensorVariable | None
    enrolled: TensorVariable
    simulations: int
    jobs: int

    def core_ndim(self, field: str) -> int:
        return {"enrolled": 0, "wage_covariance": 2, "taste_covariance": 2}.get(field, 1)

    def conditions(self) -> list[TensorVariable]:
        return [root[0, -1, -1] > 0 for root in self._factors()]

    def _factors(self) -> list[TensorVariable]:
        """By pattern, the Cholesky factors that the recursion takes."""
        covariances = self.wage_covariance, self.taste_covariance
        pairs = zip(contrasts(self.jobs), covariances, strict=True)
        return [_cholesky(contrast @ x @ contrast.mT, contrast.shape[-1]) for contrast, x in pairs]

    def typical(self) -> TensorVariable:
        return row(self.jobs + 1, 0.0)

    def draw(self, size: Size) -> TensorVariable:
        jobs, normals = self.jobs, pm.Normal.dist(size=(*size, 2 * self.jobs + 1))
        wage_shocks = normals[..., :jobs] @ pt.linalg.cholesky(self.wage_covariance).T
        taste_shocks = normals[..., jobs:] @ pt.linalg.cholesky(self.taste_covariance).T
        pay = pt.exp(self.log_wage_mean + wage_shocks) @ np.eye(jobs, jobs + 2)
        choice = pt.argmax(pay + (self.value + taste_shocks) @ np.eye(jobs + 1, jobs + 2), axis=-1)
        return row(choice, (pay * pt.eq(np.arange(jobs + 2), choice[..., None])).sum(axis=-1))

    def logp(self, value: TensorVariable) -> TensorVariable:
        (choice, earnings), jobs = columns(value, 2), self.jobs
        known = (choice >= 0) & (choice <= jobs + 1) & pt.eq(choice, pt.floor(choice))
        possible = known & (pt.eq(earnings, 0) | ((earnings > 0) & (choice < jobs)))
        pattern = 2 * pt.switch(known, choice, 0).astype("int64") + self.enrolled
        sized = zip(self._factors(), (jobs, jobs + 1), strict=True)
        factors = pt.concatenate([x.reshape((2 * jobs + 4, n * n)) for x, n in sized], axis=1)
        wage = pt.switch(possible & (earnings > 0), earnings, np.nan)[..., None]
        given = [self.log_wage_mean, self.value, factors[pattern]]
        data = [pt.as_tensor(orders(jobs))[pattern], wage]
        if self.scores is not None:
            uniforms = pt.erfc(-self.scores[..., : jobs + 1] / np.sqrt(2)) / 2
            density = _log_weight([*given, uniforms, self.scores[..., jobs + 1 :]], data)
        else:
            points = self._points(_common(*data, *given)[0][..., 0])
            normals = -np.sqrt(2) * pt.erfcinv(2 * points[..., jobs + 1 :])
            weights = _log_weight([*given, points[..., : jobs + 1], normals], data)
            density = pt.logsumexp(weights, axis=0) - np.log(self.simulations)
        return pt.switch(possible, density, -np.inf)

    def _points(self, choice: TensorVariable) -> TensorVariable:
        """Sobol points on a first axis. Each row shifts them, so that the rows' errors cancel."""
        shocks = 2 * self.jobs + 1
        points = qmc.Sobol(shocks, rng=0).random(self.simulations)
        # JAX cannot make a range of a length that is not known, and so the rows are counted.
        place = pt.cumsum((choice >= 0).astype("int64")).reshape(choice.shape, ndim=choice.ndim)
        shifts = place[..., None] * np.sqrt(np.arange(shocks) + np.pi)
        shifted = (points.reshape(-1, *[1] * choice.ndim, shocks) + shifts) % 1
        # Folding makes the integrand periodic, which a shifted rule needs to stay accurate.
        return pt.clip(1 - abs(2 * shifted - 1), 1e-12, 1 - 1e-12)


def _cholesky(matrices: TensorVariable, size: int) -> TensorVariable:
    """Column by column, since PyTensor's has no second derivative for a batch under JAX."""
    found = []
    for k in range(size):
        found.append(matrices[..., k] / pt.sqrt(matrices[:, k, k, None]) * (np.arange(size) >= k))
        matrices -= found[k][:, :, None] * found[k][:, None, :]
    return pt.stack(found, axis=-1)


def _common(*arrays: TensorVariable) -> list[TensorVariable]:
    """Broadcast all but the last axis. Unlike a reshape, adding checks that the lengths agree."""
    zeros = pt.add(*(pt.zeros_like(x[..., :1], dtype="int8") for x in arrays))
    return [x + zeros for x in arrays]


def _log_weight(parts: list[TensorVariable], data: list[TensorVariable]) -> TensorVariable:
    *parts, order, wage = _common(*parts, *data)
    inputs = pt.concatenate(parts, axis=-1)
    inputs, order = (x.reshape((-1, x.type.shape[-1] or x.shape[-1])) for x in (inputs, order))
    return ghk_log_weight(inputs, order, wage.ravel()).reshape(wage.shape[:-1], ndim=wage.ndim - 1)
