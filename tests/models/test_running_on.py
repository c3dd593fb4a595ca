"""A Gibbs fit whose length the user left open runs on until it converges."""

import numpy as np
import pytest
import xarray as xr

import laborzoo as lz
from laborzoo.models import base
from laborzoo.results.sampled import is_worth_running_on
from laborzoo.step_methods.burdett_mortensen.sweeper import KoopSweeper


def idata(correlation):
    x = np.random.default_rng(1).normal(size=(4, 1000))
    for t in range(1, 1000):
        x[:, t] = correlation * x[:, t - 1] + np.sqrt(1 - correlation**2) * x[:, t]
    variables = {"x": (("chain", "draw"), x), "constant": (("chain", "draw"), 0 * x)}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def test_it_runs_on_only_while_that_is_needed_and_could_suffice():
    asked = [(0.0, 16), (0.95, 16), (0.999, 2)]
    assert [is_worth_running_on(idata(x), room) for x, room in asked] == [False, True, False]


@pytest.fixture
def wages(entrants):
    return lz.spread_ties(entrants.iloc[:30], 5, random_seed=1)


@pytest.mark.parametrize(("enough", "stride"), [(4, 4), (0, 16)])
def test_the_draws_are_those_of_a_longer_fit_thinned(wages, fit, monkeypatch, enough, stride):
    monkeypatch.setattr(base, "is_worth_running_on", lambda _, room: room > enough)
    model, options = lz.BurdettMortensen("productivity"), {"keep_latent": True, "chains": 2}
    ran_on = fit(model, wages, "gibbs", **options)
    long = fit(model, wages, "gibbs", draws=1000 * stride, **options)
    for name in ("posterior/reservation_wage", "latent/log_productivity"):
        np.testing.assert_array_equal(ran_on.idata[name], long.idata[name][:, stride - 1 :: stride])
    assert f"ran on to {stride},000 draws" in ran_on.notes[-1]
    assert "ran on" not in str(long.notes)


@pytest.mark.parametrize("options", [{"draws": 1000}, {"sampler": "gibbs-paper"}])
def test_a_given_length_and_the_papers_sampler_are_left_alone(wages, fit, monkeypatch, options):
    monkeypatch.setattr(base, "is_worth_running_on", lambda *_: True)
    assert "stride" not in fit(lz.BurdettMortensen(), wages, **options).idata.posterior.attrs


def test_ctrl_c_keeps_the_draws_from_before(wages, fit, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def then_interrupt(*_):
        monkeypatch.setattr(KoopSweeper, "advance", interrupt)
        return True

    whole = fit(lz.BurdettMortensen(), wages)
    monkeypatch.setattr(base, "is_worth_running_on", then_interrupt)
    part = fit(lz.BurdettMortensen(), wages)
    assert "interrupted while it ran on" in str(part.warnings)
    assert part.summary().equals(whole.summary())
