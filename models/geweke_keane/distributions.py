"""The observed choices and wages, as PyMC and ArviZ hold them."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from laborzoo.distributions.law import Law, Size

from ..observed import Observed

OUTCOMES = ["choice", "earnings"]


class GivenStates(Observed):
    """Each period's choice and earnings, in the state that the data's earlier choices led to.

    ``recorded`` says in which working rows the wage is ``missing``.
    """

    def logp(self, value: TensorVariable) -> TensorVariable:
        """Each row has its own scores, so no two are alike."""
        self.checked(value)
        return self.law.guarded(self.law.logp(value))

    def refusal(self, values: np.ndarray | None) -> str:
        if values is not None and np.array_equal(values[:, 0], self.values[:, 0]):
            return ""
        return "the model's states were built from the data's choices, so only wages may change"

    def draw_rows(self, law: Law, size: Size) -> TensorVariable:
        """A wage is missing where the data's is, and as often in the rows with no work."""
        draws, missing = law.draw(size), self.recorded["missing"]
        if not missing.any():
            return draws
        worked = missing | (self.values[:, 1] > 0)
        chance = np.where(worked, missing, missing[worked].mean())
        return draws[:, 1].set(pt.switch(pm.Uniform.dist(size=size) < chance, 0.0, draws[:, 1]))


def by_outcome(tree: xr.DataTree) -> xr.DataTree:
    """With ``choice`` and ``wage`` in place of ``career``. ArviZ skips a wage that is NaN."""
    for group in ("observed_data", "prior_predictive", "posterior_predictive"):
        choice, earnings = (tree[group]["career"].sel(outcome=x, drop=True) for x in OUTCOMES)
        tree[group] = xr.Dataset({"choice": choice, "wage": earnings.where(earnings > 0)})
    return tree
