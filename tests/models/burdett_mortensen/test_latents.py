"""The errors and the productivity that wages imply, against workers whose own are known."""

import numpy as np
import pytest

import laborzoo as lz
from laborzoo.distributions.market import Market
from laborzoo.models.burdett_mortensen.latents import expected_errors
from tests.checks import Z
from tests.models.albrecht_axell.test_check import at

ONE = {"reservation_wage": 200.0, "productivity": 500.0}


def offers(rng, n):
    return 500 - 300 * rng.uniform(1 / 3, 1, n) ** 2


@pytest.mark.parametrize(("error", "sd"), [("additive", 30.0), ("multiplicative", 0.1)])
def test_an_expected_error_is_the_mean_error_of_those_with_that_wage(error, sd):
    rng, model = np.random.default_rng(1), lz.BurdettMortensen("error", error=error)
    true, errors = offers(rng, 20_000), rng.normal(sd / 3, sd, 20_000)
    wage = true - errors if error == "additive" else true / np.exp(errors)

    def worst_z(mean):
        market = Market(kappa=2.0, error_mean=mean, error_sd=sd, **ONE)
        gaps = (errors - expected_errors(market, model, wage))[np.argsort(wage)].reshape(10, -1)
        return np.abs(gaps.mean(axis=1) / gaps.std(axis=1)).max() * np.sqrt(2000)

    assert worst_z(sd / 3) < Z < worst_z(0.0)


def test_a_true_model_has_the_negative_correlation_too():
    rng = np.random.default_rng(1)
    true, errors = offers(rng, 2000), rng.normal(0, 30, 2000)
    params = ONE | {"error_mean": 0.0, "error_sd": 30.0}
    fit = at(lz.BurdettMortensen("error"), params, {"wage": true - errors})
    table = fit.table("errors")["mean"]
    error = (1 - table["correlation"] ** 2) / np.sqrt(1000)
    assert table["correlation"] < -Z * error
    assert abs(table["correlation"] - table["correlation_if_true"]) < Z * error
    share = errors.var() / (true - errors).var()
    assert table["error_share"] == pytest.approx(share, rel=Z * np.sqrt(4 / 2000))
    with pytest.raises(lz.SpecificationError, match="needs a normal measurement error"):
        at(lz.BurdettMortensen(), ONE, {"wage": true}).table("errors")


@pytest.mark.parametrize("sample", ["offers", "earnings"])
def test_the_kernel_finds_the_one_productivity_of_the_basic_model(sample):
    share = (np.arange(200_000) + 0.5) / 200_000
    share = share if sample == "offers" else 3 * share / (1 + 2 * share)  # F from G.
    wage = {"wage": 500 - 300 * (1 - 2 * share / 3) ** 2}
    table = at(lz.BurdettMortensen(sample=sample), ONE, wage).table("kernel").loc[10:40]
    # What is left is the kernel's bias, of the order of its squared width.
    np.testing.assert_allclose(table["productivity"], 500, rtol=0.01)
    np.testing.assert_allclose(table["error"], 0, atol=10)
    other = lz.BurdettMortensen(sample="offers" if sample == "earnings" else "earnings")
    assert abs(at(other, ONE, wage).table("kernel").loc[10, "productivity"] / 500 - 1) > 0.1
