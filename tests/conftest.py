import functools
import gc
import inspect
import os
import re
import sys
import warnings
from pathlib import Path
from types import ModuleType

import matplotlib
import matplotlib.pyplot as plt
import pymc as pm
import pytest
from hypothesis import settings

import laborzoo as lz
from laborzoo.inference import sampling

CAPS = {"draws": 50, "tune": 50, "chains": 2}

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    lines = Path(__file__).with_name("costly.txt").read_text(encoding="utf-8").splitlines()
    costly = re.compile("|".join(line for line in lines if line and not line.startswith("#")))
    for item in items:
        if costly.search(item.nodeid):
            item.add_marker("slow")


def pytest_collection_finish():
    """Compiling makes millions of objects, and full collections then take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def entrants():
    return lz.datasets.load("cps1988_entrants")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside data that docs/validation.md describes."""
    folder = os.environ.get("LABORZOO_REFERENCE_DATA")
    if not (folder and Path(folder).is_dir()):
        pytest.skip("LABORZOO_REFERENCE_DATA does not name a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def quietly():
    """Call something that may issue a TrustWarning, for a test that is about something else."""

    def call(function, *args, **kwargs):
        with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):
            return function(*args, **kwargs)

    return call


@pytest.fixture(scope="session")
def fit(quietly):
    """A seeded fit without progress bars. Its warnings remain in ``.warnings``."""

    def run(model, data, sampler="auto", **options):
        return quietly(model.fit, data, sampler, **{"random_seed": 1, "quiet": True, **options})

    return run


@pytest.fixture(scope="session")
def paper_fit(entrants, fit):
    """The real wages under the paper's priors, fitted once for all tests."""

    @functools.cache
    def run(extension, sampler):
        return fit(lz.BurdettMortensen(extension, priors="paper"), entrants, sampler)

    return run


@pytest.fixture
def _cheaply(tmp_path, monkeypatch):
    """An empty folder, an empty namespace, and short chains in this process."""

    def shortened(function, **forced):
        signature = inspect.signature(function)

        def call(*args, **kwargs):
            bound = signature.bind(*args, **kwargs | forced)
            for name, cap in CAPS.items():
                given = bound.arguments.get(name)
                bound.arguments[name] = cap if given is None else min(given, cap)
            return function(*bound.args, **bound.kwargs)

        return call

    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", ModuleType("example"))
    monkeypatch.setattr(sampling.Run, "__init__", shortened(sampling.Run.__init__))
    monkeypatch.setattr(pm, "sample", shortened(pm.sample, cores=1))
