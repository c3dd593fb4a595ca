"""Ctrl-C, as a real signal, on each route that a fit can take."""

import os
import signal
import time

import numpy as np
import nutpie
import pytest

import laborzoo as lz
from laborzoo.step_methods.burdett_mortensen.sweeper import KoopSweeper


@pytest.fixture(autouse=True)
def _listening():
    """A process that was started in the background inherits an order to ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press():
    os.kill(os.getpid(), signal.SIGINT)


def press_after(monkeypatch, sweeps, while_tuning=False):
    advance, done = KoopSweeper.advance, [0]

    def counted(self, rng, parameters, count, tune):
        before = done[0]
        done[0] += count * (tune == while_tuning)
        if before < sweeps <= done[0]:
            press()
            time.sleep(0.05)
        return advance(self, rng, parameters, count, tune)

    monkeypatch.setattr(KoopSweeper, "advance", counted)


def test_gibbs_keeps_the_very_draws_that_it_had_made(entrants, fit, monkeypatch, tmp_path):
    full = fit(lz.BurdettMortensen(), entrants, draws=2000).idata.posterior["productivity"]
    press_after(monkeypatch, 2500)
    with pytest.warns(
        lz.TrustWarning, match="interrupted, so this fit holds 4 chains of 750 draws"
    ):
        part = lz.BurdettMortensen().fit(
            entrants, draws=2000, random_seed=1, quiet=True, check=False
        )
    np.testing.assert_array_equal(part.idata.posterior["productivity"], full[:, :750])
    part.save(tmp_path / "part.nc")
    with pytest.warns(lz.TrustWarning, match="interrupted"):
        lz.load(tmp_path / "part.nc")


def test_with_no_draws_yet_it_stops(entrants, fit, monkeypatch):
    press_after(monkeypatch, 300, while_tuning=True)
    with pytest.raises(KeyboardInterrupt):
        fit(lz.BurdettMortensen(), entrants)


def test_through_pm_sample(entrants, fit, monkeypatch):
    """PyMC ends the chain that it is on, and goes on to the next."""
    press_after(monkeypatch, 150)
    part = fit(lz.BurdettMortensen(), entrants, tune=50, cores=1, discard_tuned_samples=True)
    assert "holds 3 chains of 1,000 draws" in part.warnings[0]


def test_a_study_stops_and_does_not_take_part_of_a_fit(entrants, monkeypatch):
    press_after(monkeypatch, 2500)
    with pytest.raises(KeyboardInterrupt):
        lz.fit_groups(lz.BurdettMortensen(), entrants, "smsa", executor="serial", quiet=True)


@pytest.mark.slow
def test_nutpie(entrants, fit, monkeypatch):
    sample, pressed = nutpie.sample, []

    def watch(chains):
        if not pressed and max(chain.finished_draws for chain in chains) > 1000:
            pressed.append(press())

    monkeypatch.setattr(
        nutpie, "sample", lambda *a, **k: sample(*a, **k | {"progress_callback": watch})
    )
    part = fit(
        lz.BurdettMortensen(priors="paper"), entrants, "nutpie", draws=300_000, tune=300, cores=2
    )
    assert "interrupted" in part.warnings[0]
    assert 500 < part.idata.posterior.sizes["draw"] < 300_000
    assert part.summary().loc["productivity", "mean"] == pytest.approx(1661.3, abs=1)
