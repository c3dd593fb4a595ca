"""The results of a study depend on its seed, and not on where it runs or what befalls it."""

import json
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest
from click.testing import CliRunner

import laborzoo as lz
from laborzoo.cli.main import main
from laborzoo.lab import calibration
from laborzoo.lab.checkpoint import Checkpoint
from laborzoo.lab.studies import Study

distributed = pytest.importorskip("distributed")

MODEL, COUNT = lz.BurdettMortensen(), 24
SBC = {"replications": COUNT, "n": 8, "random_seed": 1, "quiet": True, "draws": 250, "tune": 100}


@pytest.fixture(scope="module")
def ranks(quietly):
    return lambda **options: quietly(lz.calibrate, MODEL, "gibbs", **SBC | options).ranks


@pytest.fixture(scope="module")
def serial(ranks):
    return ranks(executor="serial")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    options |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


def test_dask_equals_the_serial_run(ranks, serial, client):
    assert len(serial) == COUNT
    pd.testing.assert_frame_equal(ranks(executor=client), serial)


def test_so_does_dask_with_a_worker_killed_midway(ranks, serial, client, tmp_path):
    victim, done_by_then = next(iter(client.run(os.getpid).values())), []

    def kill():
        deadline = time.monotonic() + 300
        while len(list(tmp_path.glob("[0-9]*.json"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)
        done_by_then.append(len(list(tmp_path.glob("[0-9]*.json"))))

    (killer := threading.Thread(target=kill)).start()
    found = ranks(executor=client, checkpoint=tmp_path)
    killer.join()
    assert done_by_then[0] < COUNT
    assert victim not in client.run(os.getpid).values()
    pd.testing.assert_frame_equal(found, serial)


def test_so_does_a_run_interrupted_and_resumed(ranks, serial, client, tmp_path, monkeypatch):
    keep, sbc, repeated = Checkpoint.keep, calibration._sbc, []

    def keep_then_stop(self, index, result):
        keep(self, index, result)
        if len(self.finished(COUNT)) == 20:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "keep", keep_then_stop)
        with pytest.raises(KeyboardInterrupt):
            ranks(executor=client, checkpoint=tmp_path)
    monkeypatch.setattr(calibration, "_sbc", lambda *args: repeated.append(1) or sbc(*args))
    resumed = ranks(executor="serial", checkpoint=tmp_path, random_seed=None)
    pd.testing.assert_frame_equal(resumed, serial)
    assert len(repeated) == COUNT - 20
    with pytest.raises(lz.FitFileError, match="another draws, random_seed"):
        ranks(executor="serial", checkpoint=tmp_path, random_seed=2, draws=300)


def test_the_command_line_runs_on_a_scheduler(client, entrants, tmp_path, quietly):
    entrants.to_csv(tmp_path / "wages.csv", index=False)
    command = ["fit-groups", "burdett-mortensen", str(tmp_path / "wages.csv"), "--by", "smsa"]
    command += ["--seed", "1", "--json"]
    far, near = (
        json.loads(quietly(CliRunner().invoke, main, [*command, *where]).stdout)
        for where in (["--scheduler", client.scheduler.address], ["--cores", "1"])
    )
    assert far == near
    assert far["table"]["yes"]["productivity"]["units"] == (entrants["smsa"] == "yes").sum()


def uniform(rng):
    if (u := rng.random()) < 0.3:
        raise ValueError("too small")
    return u


def die_once(marker, rng):
    if not marker.exists():
        marker.touch()
        os._exit(1)
    return uniform(rng)


def run(tasks, executor, checkpoint=None):
    return Study({}, 1, executor, checkpoint, quiet=True).run(tasks, "")


def test_failures_are_counted_on_every_executor(tmp_path):
    expected = run([uniform] * 12, "serial")
    assert sorted([*expected.results, *expected.failures]) == list(range(12))
    assert "ValueError: too small" in expected.account()[0]
    with ThreadPoolExecutor(3) as threads:
        assert run([uniform] * 12, threads) == expected
    assert run([partial(die_once, tmp_path / "died")] * 12, None) == expected
    assert (tmp_path / "died").exists()


def test_a_folder_of_other_files_is_not_taken_over(tmp_path):
    (tmp_path / "0.json").write_text("1")
    with pytest.raises(lz.FitFileError, match="holds other files"):
        run([uniform], "serial", tmp_path)
