import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import laborzoo as lz
from laborzoo.cli.main import main
from laborzoo.replications import ccp_search as arcidiacono
from laborzoo.replications.ccp_search import MODEL, PARAMS, WORKERS


def run(line):
    with warnings.catch_warnings(action="default", category=lz.TrustWarning):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_the_register_has_the_papers_size_and_the_likelihood_of_uncut_spells():
    spells = arcidiacono.register(WORKERS // 10, random_seed=1)
    counts = 10 * spells["state"].value_counts()
    assert counts["employed"] == pytest.approx(1_314_384, rel=0.03)
    assert counts["unemployed"] == pytest.approx(15_454, rel=0.1)
    assert spells["duration"].max() == pytest.approx(0.833, abs=1e-3)
    whole = MODEL.simulate(PARAMS, WORKERS // 10, 1, years=2.5, recorded=arcidiacono._RECORDED)
    fixed = lz.CCPSearch(2, np.geomspace(1726, 20000, 50).tolist(), minimum_wage=1726)
    np.testing.assert_allclose(*(fixed.log_likelihood(x, PARAMS) for x in (spells, whole)))


def test_the_replication_prints_its_tables(quietly):
    result = quietly(
        arcidiacono.replicate, 20_000, 0, random_seed=1, draws=2, tune=2, chains=1, quiet=True
    )
    assert repr(result).startswith("A simulated economy")
    assert "Table 6 (simulated)" in repr(result)


def test_replicate_labels_its_economy_as_simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = "--size 0.04 --bootstrap 0 --draws 5 --tune 5 --chains 1"
    document = run(f"replicate arcidiacono {sizes} --output out --json --quiet")
    assert document["simulated"]
    assert document["table_5"]["bayes"]["switching_cost"]["all"]["truth"] == 0.986
    first = document["table_5"]["three-step"]["unemployed_arrival_first"]
    assert [round(first[kind]["truth"], 1) for kind in "12"] == [2.9, 6.1]
    assert first["1"]["covered"] is None
    wage = document["table_6"]["truth"]["type 1"]["mean_accepted_wage"]["overall"]
    assert wage == pytest.approx(2892, rel=0.03)
    assert any("One chain" in warning for warning in document["warnings"])
    names = [path.name for path in Path("out").iterdir()]
    assert len(names) == 11
    assert all(name.startswith("simulated-") for name in names)


@pytest.mark.parametrize(
    ("name", "flags"), [("hungary_transitions", ""), ("nlswork_jobs", "--types 2 --wage-bins 8")]
)
def test_fit_on_the_command_line(tmp_path, monkeypatch, quietly, name, flags):
    monkeypatch.chdir(tmp_path)
    lz.datasets.load(name).to_parquet("data.parquet")
    sizes = "--draws 10 --tune 10 --chains 1 --seed 1"
    document = run(f"fit ccp-search data.parquet {flags} {sizes} --json --save a.nc --plot a.png")
    saved = quietly(lz.load, "a.nc")
    assert document["summary"]["wage_utility"]["mean"] == saved.summary()["mean"]["wage_utility"]
    assert any("only the destination" in each for each in document["warnings"]) == (not flags)
    again = saved.predict(draws=1, random_seed=1)
    assert np.isfinite(saved.model.log_likelihood(again, saved.parameter_draws(1)[0])).all()
