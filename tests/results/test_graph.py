import pymc as pm
import pytest

import laborzoo as lz


def test_it_draws_each_variable_after_its_parents_and_each_arrow_once():
    with pm.Model() as model:
        a, b = pm.Normal("a"), pm.Normal("b $\\bad{$")
        pm.Normal("y", pm.Deterministic("sum", a + b), pm.math.exp(a), observed=[0.0])
    [axes] = (figure := lz.plot_graph(model)).axes
    figure.canvas.draw()  # A name is text, and not mathematics.
    x = {text.get_text(): text.get_position()[0] for text in axes.texts if text.get_text()}
    assert x["a"] == x["b $\\bad{$"] < x["sum"] < x["y"]
    assert len(axes.lines) == 5  # The arrow from a to y passes through one column.


def test_it_needs_a_pymc_model():
    with pytest.raises(lz.SpecificationError, match="build"):
        lz.plot_graph(lz.McCall())
