"""NUTS on code that data sets and processes share."""

import io
import os
import subprocess
import sys

import numpy as np
import nutpie
import pymc as pm
import pytest
from pytensor.scalar.basic import Exp
from pytensor.tensor.elemwise import Elemwise
from rich.console import Console

import laborzoo as lz
from laborzoo.inference import outline, reuse, sampling
from laborzoo.inference.batched import density_graph
from laborzoo.step_methods import chains
from tests.checks import Z, z_of_mean

SCRIPT = """
import laborzoo as lz, warnings
from laborzoo.inference import reuse
warnings.simplefilter("ignore", lz.TrustWarning)
{change}
wages = lz.datasets.load("cps1988_entrants")
fit = lz.BurdettMortensen("productivity").fit(wages, "nuts", random_seed=1, check=False, quiet=True)
print(fit.idata.posterior["reservation_wage"].values[:, -1].tolist())
"""


@pytest.fixture
def fresh(monkeypatch):
    monkeypatch.setattr(reuse, "_COMPILED", type(reuse._COMPILED)())
    monkeypatch.setattr(sampling.Run, "sample", None)  # There is no falling back on pm.sample.


def normal(centre, **options):
    with pm.Model():
        pm.Normal("x", centre)
        return reuse.sample(400, 200, 2, np.random.default_rng(1), **{"quiet": True} | options)


def test_it_compiles_once_and_draws_from_each_data_sets_own_posterior(fresh, fit):
    model, truth = lz.BurdettMortensen(), {"reservation_wage": 100, "productivity": 400}
    for n, unit in ((60, 1), (85, 7.3), (140, 0.11)):
        data = model.simulate(truth, n, n)["wage"] * unit
        fits = {sampler: fit(model, data, sampler) for sampler in ("nuts", "gibbs")}
        assert lz.compare_fits(fits).passed
    assert len(reuse._COMPILED) == 1


def test_shared_code_that_is_not_the_models_density_is_not_used(monkeypatch):
    assert abs(z_of_mean(normal(3.3).posterior["x"].values, 3.3)) < Z
    right = reuse._for_nutpie
    monkeypatch.setattr(reuse, "_for_nutpie", lambda f, data, x: right(f, [d + 1 for d in data], x))
    assert normal(7.7) is None


def test_a_users_own_op_is_never_filed_on_disk():
    class Own(Exp): ...

    def name(function, centre):
        with pm.Model() as model:
            pm.Potential("height", -function(pm.Normal("x", centre)))
        return outline.digest(outline.Outline(density_graph(model), False).steps)

    assert name(pm.math.exp, 3.3) == name(pm.math.exp, 7.7) != name(pm.math.sin, 3.3)
    assert name(pm.math.exp, 3.3)
    assert name(Elemwise(Own()), 3.3) is None


def test_the_cores_reach_nutpie_and_leave_the_draws_alone(fresh, entrants, fit, monkeypatch):
    sample, given = nutpie.sample, []
    monkeypatch.setattr(nutpie, "sample", lambda *a, **k: given.append(k) or sample(*a, **k))
    one, two = (fit(lz.BurdettMortensen(), entrants, "nuts", cores=n).idata for n in (1, 2))
    assert [each["cores"] for each in given] == [1, 2]
    assert one.posterior.to_dataset().equals(two.posterior.to_dataset())
    assert {"diverging", "energy", "step_size"} <= {*one.sample_stats}


def test_progress_fits_80_columns(monkeypatch):
    screen = Console(file=io.StringIO(), width=80)
    monkeypatch.setattr(chains, "Console", lambda **_: screen)
    normal(3.3, quiet=False)
    [line] = screen.file.getvalue().splitlines()
    assert line.startswith("NUTS")
    assert "100%" in line
    assert "…" not in line


@pytest.mark.slow
def test_a_seed_repeats_whatever_is_cached(tmp_path):
    def draws(change=""):
        caches = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
        command = [sys.executable, "-c", SCRIPT.format(change=change)]
        return subprocess.check_output(command, env=os.environ | caches)

    cold, warm = (
        draws(),
        draws("reuse._with_gradient = lambda *_: 1 / 0"),
    )  # A warm run compiles nothing.
    assert cold == warm == draws("reuse.digest = lambda parts: None")
