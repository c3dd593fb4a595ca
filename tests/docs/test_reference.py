"""Each part's docstring is its page in the API reference."""

import inspect
import re
import textwrap

import numpy as np
import pymc as pm
import pytensor
import pytest

import laborzoo as lz

FOR_STUDY = {"check_nash_equilibrium", "iterate_reservation_wage"}  # These build no graph.
PARTS = {
    name: getattr(module, name)
    for module in (lz.distributions, lz.custom_ops)
    for name in module.__all__
    if name not in FOR_STUDY
}


@pytest.mark.parametrize("name", PARTS)
def test_it_has_its_equation_and_every_argument(name):
    part = PARTS[name]
    described = inspect.getdoc(part).partition("Parameters\n")[2].partition("Examples\n")[0]
    headings = " ".join(re.findall(r"(?m)^\w[\w, ]*$", described))
    assert "$$" in part.__doc__
    for argument in inspect.signature(getattr(part, "dist", part)).parameters.keys() - {"kwargs"}:
        assert re.search(rf"\b{argument}\b", headings), argument


@pytest.mark.parametrize("mode", ["py", pytest.param("numba", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PARTS)
def test_its_example_runs(name, mode):
    [code] = re.findall(r"(?s)```python\n(.*?)```", inspect.getdoc(PARTS[name]))
    mode = pytensor.compile.Mode("py", "fast_compile") if mode == "py" else "NUMBA"
    with pytensor.config.change_flags(mode=mode), np.errstate(all="ignore"):
        exec(textwrap.dedent(code), {"lz": lz, "np": np, "pm": pm})
