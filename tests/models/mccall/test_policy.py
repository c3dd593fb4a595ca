"""Job loss and benefits, against value iteration and workers who live period by period."""

import numpy as np
import pytest
from scipy import stats

import laborzoo as lz
from tests.checks import P, Z, z_of_mean
from tests.models.alarms import SHORT
from tests.models.zoo import log_likelihood
from tests.reference import mccall

TRUTH = {"offer_rate": 0.5, "offer_shape": 3.0, "arrival": 0.4, "income": 1.0}
LOSS = 0.08
MODEL = lz.McCall("gamma", discount=0.9, separation=LOSS)
GRID = 1e-4  # The error of value iteration on 20,000 wages is under this share.


def by_values(params, change=0.0, separation=LOSS):
    offers, income = mccall.offers_of(params), params["income"] + change
    return mccall.reservation_wage_by_values(offers, income, params["arrival"], 0.9, separation)


@pytest.fixture(scope="module")
def fitted(fit):
    return fit(MODEL, MODEL.simulate(TRUTH, 400, 1, censor_at=15), **SHORT).quiet()


@pytest.fixture(scope="module")
def certain(fit):
    """A fit whose every draw is the truth, but for rounding."""
    priors = TRUTH | {"income": lz.Prior("Normal", mu=TRUTH["income"], sigma=1e-6)}
    model = lz.McCall("gamma", 0.9, separation=LOSS, priors=priors)
    return fit(model, model.simulate(TRUTH, 50, 1), **SHORT).quiet()


@pytest.mark.parametrize("separation", [0, LOSS, 1])
def test_the_reservation_wage_is_that_of_value_iteration(separation):
    solved = lz.McCall("gamma", separation=separation).solve(TRUTH).iloc[0]
    exact = by_values(TRUTH, separation=separation)
    assert solved["reservation_wage"] == pytest.approx(exact, rel=GRID)
    assert ("unemployment" in solved) == (separation > 0)


def test_job_loss_holds_in_the_simulator_the_definition_and_the_estimate(quietly):
    rng, offers = np.random.default_rng(1), mccall.offers_of(TRUTH)
    duration, wage = mccall.live(rng, offers, by_values(TRUTH), TRUTH["arrival"], 5000)
    data = MODEL.simulate(TRUTH, 5000, rng)
    assert stats.ks_2samp(data["wage"], wage).pvalue > P
    assert stats.ks_2samp(data["duration"], duration).pvalue > P
    assert stats.ks_2samp(lz.McCall("gamma").simulate(TRUTH, 5000, rng)["wage"], wage).pvalue < P

    exact = mccall.weigh(TRUTH | {"separation": LOSS}, 0.9, data[:20])
    assert MODEL.log_likelihood(data[:20], TRUTH).sum() == pytest.approx(exact)
    assert log_likelihood(MODEL.build(data[:20]), TRUTH) == pytest.approx(exact)

    lives = {"duration": duration, "wage": wage}
    right, wrong = (
        quietly(m.mle, lives).summary().loc["income"] for m in (MODEL, lz.McCall("gamma"))
    )
    assert abs(right["estimate"] - TRUTH["income"]) < Z * right["se"]
    assert abs(wrong["estimate"] - TRUTH["income"]) > Z * wrong["se"]


@pytest.mark.parametrize(
    ("policy", "change"),
    [
        ({"income": 3.0}, None),
        ({"benefit": 2.0}, 2.0),
        ({"benefit_change": -1.5}, -1.5),
        ({"benefit_level": 5.0, "current_benefit": 2.0}, 3.0),
        ({"benefit_factor": 0.5, "current_benefit": 4.0}, -2.0),
    ],
)
def test_each_policy_does_what_it_does_to_simulated_workers(certain, policy, change):
    rng = np.random.default_rng(1)
    r = by_values(TRUTH, policy["income"] - TRUTH["income"] if change is None else change)
    offers, arrival = mccall.offers_of(TRUTH), TRUTH["arrival"]
    duration, wage = mccall.live(rng, offers, r, arrival, 20_000)
    lived = {
        "acceptance": offers.rvs(20_000, random_state=rng) >= r,
        "hazard": duration == 1,
        "mean_duration": duration,
        "mean_accepted_wage": wage,
        "unemployment": mccall.out_of_work(rng, offers, r, arrival, LOSS, 20_000, periods=50),
    }
    table = certain.counterfactual(**policy)
    assert list(table.index) == ["reservation_wage", *lived]
    assert table.loc["reservation_wage", "mean"] == pytest.approx(r, rel=GRID)
    for name, each in lived.items():
        assert abs(z_of_mean(each, table.loc[name, "mean"])) < Z
        assert abs(z_of_mean(each, table.loc[name, "baseline"])) > Z


def test_the_table_says_how_a_benefit_was_read(fitted):
    assert "an amount added" in fitted.counterfactual(benefit=1).attrs["notes"][0]
    grid = fitted.counterfactual(benefit_factor=[1, 2], current_benefit=3)
    assert (grid.loc[1.0, "change_mean"] == 0).all()
    np.testing.assert_allclose(grid.loc[2.0], fitted.counterfactual(benefit_change=3))
    with pytest.raises(lz.SpecificationError, match="current_benefit"):
        fitted.counterfactual(benefit_level=2)
    with pytest.raises(lz.SpecificationError, match="either income"):
        fitted.counterfactual(income=1, benefit_change=2)


def test_the_elasticity_is_that_of_value_iteration(certain):
    less, more = (mccall.offers_of(TRUTH).logsf(by_values(TRUTH, x)) for x in (-0.02, 0.02))
    slope = (less - more) / 0.04
    table = certain.table("elasticity", current_benefit=3)
    np.testing.assert_allclose(table["mean"], [3 * slope, slope], rtol=1e-3)
    table = certain.table("elasticity")
    half = certain.data["wage"].median() / 2
    assert table.loc["elasticity", "mean"] == pytest.approx(half * slope, rel=1e-3)
    assert "half the typical wage" in str(table.attrs["notes"])


def test_a_saved_fit_keeps_its_job_loss(fitted, quietly, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    assert quietly(lz.load, tmp_path / "fit.nc").model == MODEL != lz.McCall("gamma")
