"""Lengths that disagree only at run time. ``tests/parts`` has those of the rows."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import laborzoo as lz

ops, TESTS = lz.custom_ops, Path(__file__).parents[1]


def checking_bounds(folder, *arguments):
    """Code compiled without the checks would be found in the usual caches."""
    settings = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(folder)}
    settings["PYTENSOR_FLAGS"] = f"base_compiledir={folder}"
    command = [sys.executable, "-m", "pytest", "-q", *arguments]
    result = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_every_op_with_bounds_checking_on(tmp_path):
    checking_bounds(tmp_path, TESTS / "custom_ops" / "in_bounds.py")


@pytest.mark.slow
def test_every_part_with_bounds_checking_on(tmp_path):
    chosen = "NUMBA and (value or lengths)"
    checking_bounds(
        tmp_path, TESTS / "parts" / "test_grid.py", "-m", "slow or not slow", "-k", chosen
    )


@pytest.mark.parametrize("length", [1, 2])
def test_data_of_another_length_are_refused_as_pymc_refuses_them(length):
    for make in (pm.Normal, lz.EquilibriumWage):
        with pm.Model() as model:
            r, w = pm.Data("r", np.full(5, 100.0)), pm.Data("w", np.full(5, 200.0))
            make("wage", r, pm.Normal("p", 400, 1), observed=w)
            logp = model.compile_logp(vars=[model["wage"]], sum=False)
            assert np.isfinite(logp(model.initial_point())).all()
            pm.set_data({"r": np.full(length, 100.0)})
        with pytest.raises(ValueError, match=r"(?i)incompatible shape|broadcast"):
            logp(model.initial_point())


@pytest.mark.parametrize("backend", ["NUMBA", "JAX"])
@pytest.mark.parametrize(
    "solve",
    [
        lambda a, b: ops.reservation_wage(pm.Categorical.dist(a), 0.0, 0.5, 0.9, wages=b),
        lambda a, b: ops.employment_values(a, b[:, None] * b, 0.5, 0.1, 0.05),
        lambda a, b: ops.employment_values(a, 0.1, 0.5, b, 0.05),
        lambda a, b: ops.unemployment_values(a, b[:, None], [1.0, 2.0], 0.05),
        lambda a, b: ops.nash_equilibrium(pt.cumsum(a), b, 0.7, 0.35, 0.3, 0.01, 0.98).wages,
        lambda a, b: ops.fixed_point(lambda x: x / 2 + b, a),
    ],
    ids=["categorical", "offers", "separation", "durations", "types", "unknowns"],
)
def test_the_axes_of_one_problem_must_agree(solve, backend):
    a, b = pt.vector(shape=(3,)), pt.vector()
    function = pytensor.function([a, b], solve(a, b), mode=backend)
    assert np.isfinite(function(np.full(3, 1 / 3), np.full(3, 1 / 3))).all()
    for length in (1, 2, 4):
        with pytest.raises(
            (ValueError, AssertionError, TypeError), match=r"(?i)shape|axis|broadcast"
        ):
            function(np.full(3, 1 / 3), np.full(length, 1 / length))
