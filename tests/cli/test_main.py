import json
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import laborzoo as lz
from laborzoo.cli.main import main

COMMAND = str(Path(sys.executable).with_name("laborzoo"))


@pytest.fixture
def wages(tmp_path, entrants, monkeypatch):
    monkeypatch.chdir(tmp_path)
    entrants[:60].rename(columns={"wage": "earnwk"}).to_csv("wages.csv", index=False)
    return "wages.csv --column wage=earnwk"


def run(line):
    with warnings.catch_warnings(action="default", category=lz.TrustWarning):
        return CliRunner().invoke(main, line, catch_exceptions=False)


def run_listing_imports(line):
    """The command in a new process, which names each module it imports on stderr."""
    arguments = [sys.executable, "-X", "importtime", COMMAND, *line.split()]
    return subprocess.run(arguments, capture_output=True, text=True, check=True)


@pytest.mark.parametrize(
    "words", ["", "fit", "fit burdett-mortensen", "replicate koop", "simulate mccall"]
)
def test_help_does_not_import_pymc(words):
    result = run_listing_imports(f"{words} --help")
    assert "Usage" in result.stdout
    assert not any(name in result.stderr for name in ("pymc", "pytensor", "numba", "pandas"))


def test_a_gibbs_fit_imports_neither_pyplot_nor_nutpie(wages):
    result = run_listing_imports(f"fit burdett-mortensen {wages} --sampler gibbs --seed 1")
    imported = {row.rpartition("|")[2].strip() for row in result.stderr.splitlines()}
    assert "pymc" in imported
    assert not imported & {"matplotlib.pyplot", "nutpie"}


def test_fit_keeps_stdout_for_json_and_shows_progress_on_stderr(wages):
    line = (
        f"fit burdett-mortensen {wages} --extension productivity --priors paper --kappa 3 --seed 1"
    )
    result = subprocess.run(
        [COMMAND, *f"{line} --json --save fit.nc --plot fit.png".split()],
        capture_output=True,
        text=True,
        check=True,
    )
    saved = lz.load("fit.nc")
    assert saved.model == lz.BurdettMortensen("productivity", kappa=3, priors="paper")
    assert json.loads(result.stdout)["summary"] == saved.summary().to_dict("index")
    assert "Gibbs sampling" in result.stderr
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert run(line).stdout.strip() == repr(saved)


def test_warnings_go_to_stderr_and_into_the_json(wages):
    result = run(f"fit burdett-mortensen {wages} --draws 2 --json --priors '{{\"kappa\": 1}}'")
    document = json.loads(result.stdout)
    assert document["converged"] is False
    assert document["summary"]["productivity"]["r_hat"] is None
    assert f"Warning: {document['warnings'][0]}" in result.stderr


def test_compare_samplers(wages):
    result = run(f"compare-samplers burdett-mortensen {wages} --seed 1 --json")
    document = json.loads(result.stdout)
    assert document["verdict"] == "agree"
    assert set(document["table"]["productivity"]) == {"gibbs", "nuts"}


def test_demo(wages):
    result = run("demo --draws 50 --tune 50 --chains 2")
    assert "Verdict: inconclusive" in result.stdout
    assert Path("laborzoo-demo/demo.png").stat().st_size > 10_000
    with pytest.warns(lz.TrustWarning):
        assert lz.load("laborzoo-demo/fit.nc").units == 1188


@pytest.mark.slow
def test_replicate_koop(wages):
    result = run(f"replicate koop {wages} --spread 23.74 --draws 100 --tune 100 --chains 2 --json")
    document = json.loads(result.stdout)
    assert len(document["table_1"]["r"]) == len(document["table_2"]) == 5
    assert (
        document["table_2"]["Hetero-Param."]["Basic"]
        == -document["table_2"]["Basic"]["Hetero-Param."]
        > 0
    )
    assert {"figure-1.png", "figure-2.png", "table-1.csv", "error-non.nc"} <= {
        p.name for p in Path("koop-replication").iterdir()
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mortensen wages.csv", "No such command"),
        ("burdett-mortensen missing.csv", "no file at missing.csv"),
        ("burdett-mortensen wages.csv", "--column wage=NAME"),
        ("burdett-mortensen wages.csv --column wage=region", "60 wages are text"),
        ("burdett-mortensen wages.csv --column earnwk", "as in wage=earnwk"),
        ("burdett-mortensen WAGES --extension firms", "is not one of"),
        ("burdett-mortensen WAGES --kappa two", "prior for kappa"),
        ("burdett-mortensen WAGES --priors koop", "Give default, paper"),
        ("burdett-mortensen WAGES --priors '{\"tau\": 2}'", "Unknown prior name 'tau'"),
        ("burdett-mortensen WAGES --sampler stan", "Unknown sampler"),
        ("burdett-mortensen WAGES --save no/fit.nc", "there is no folder"),
        ("burdett-mortensen WAGES --save wages.csv", "would overwrite the data"),
        ("burdett-mortensen WAGES --plot fit.doc", "must end in"),
    ],
)
def test_bad_input_ends_with_a_message(wages, arguments, message):
    result = run(f"fit {arguments.replace('WAGES', wages)}")
    assert result.exit_code != 0
    assert message in result.stderr
    assert result.stdout == ""
