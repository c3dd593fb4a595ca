"""Statistical checks, and a way to plant a bug in compiled code to show that they catch it."""

import importlib
import sys
import types
from functools import partial
from pathlib import Path
from unittest import mock

import arviz as az
import numba
import numpy as np

from laborzoo.custom_ops import compiled

Z = 4.0
"""Monte Carlo standard errors. A right answer lies beyond it once in 16,000 checks."""

P = 1e-4
"""The matching p-value, for tests of a whole distribution."""


def z_of_mean(draws, expected, expected_error=0.0):
    draws = np.atleast_2d(draws).astype(float)
    return (draws.mean() - expected) / np.hypot(az.mcse(draws, method="mean"), expected_error)


def worst_z(fit, moments, rounding=1e-3):
    """Against (mean, sd) by variable, which are known to ``rounding`` times the sd."""
    scores = []
    for name, (mean, sd) in moments.items():
        draws = fit.idata.posterior[name].values
        scores.append(z_of_mean(draws, mean, rounding * sd))
        scores.append((draws.std() - sd) / np.hypot(az.mcse(draws, method="sd"), rounding * sd))
    return np.abs(scores).max()


def plant(module, old, new, *importers):
    """Run a step-method module's source with one change, then its importers'. Returns the last."""
    names = [f"laborzoo.step_methods.{name}" for name in (module, *importers)]
    paths = [Path(importlib.import_module(name).__file__) for name in names]
    uncached = partial(numba.njit, nogil=True, error_model="numpy")
    with mock.patch.dict(sys.modules), mock.patch.object(compiled, "kernel", uncached):
        for name, path in zip(names, paths, strict=True):
            source = path.read_text(encoding="utf-8")
            if name == names[0]:
                assert source.count(old) == 1, f"{old!r} must occur once in {path.name}"
                source = source.replace(old, new)
            sys.modules[name] = mutant = types.ModuleType(name)
            mutant.__package__ = name.rpartition(".")[0]
            exec(compile(source, f"<{name} with a bug>", "exec"), mutant.__dict__)
    return mutant


def agreement(comparison):
    """A comparison of samplers in a few words."""
    table = comparison.table
    z, divergences = table.filter(like="z_").abs().max().max(), table["divergences"].max()
    return f"z {z:.1f}, R-hat {table['r_hat'].max():.3f}, {divergences} divergences"


def z_of_ranks(ranks, error=0.0):
    """How far a chain of prior probabilities is from uniform, in its centre or its spread."""
    scores = z_of_mean(ranks, 1 / 2, error), z_of_mean((2 * ranks - 1) ** 2, 1 / 3, error)
    return np.abs(scores).max()


def koop_row(extension, dirichlet=False):
    """A Burdett–Mortensen model's name in the validation table."""
    return f"Burdett–Mortensen, {'Dirichlet ' * dirichlet}{extension or 'basic'}"
