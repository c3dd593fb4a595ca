"""Survey weights and clusters, against the textbook's formulas and against repeated sampling."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import laborzoo as lz
from laborzoo.cli.main import main
from laborzoo.data.survey import Survey
from laborzoo.models import weighting
from laborzoo.models.base import Model
from laborzoo.models.columns import Number
from laborzoo.models.parameters import Parameter
from laborzoo.results.shares import Sample
from tests.checks import Z, worst_z

MARKETS = {"reservation_wage": 100, "log_productivity_mean": 6, "log_productivity_sd": 0.4}
ONE_MARKET = {"reservation_wage": 100, "productivity": 400}
CHOSEN = {"kappa": 2, "sample": "offers"}


class Mean(Model):
    name = "mean"
    parameters = {"level": Parameter(lz.Prior("Normal", mu=0, sigma=100), above=-np.inf)}  # noqa: RUF012
    columns = {"score": Number()}  # noqa: RUF012

    def _define(self, rows, given):
        pm.Normal("score", given.level, 1, observed=rows.score)


@pytest.fixture(scope="module")
def scores():
    """Sixty villages of ten. High scores have high weights."""
    rng, village = np.random.default_rng(0), np.repeat(np.arange(60), 10)
    score = 0.6 * rng.normal(size=60)[village] + 0.8 * rng.normal(size=600)
    weight = 700 * (1 + abs(score)) * np.exp(score / 2)
    return pd.DataFrame({"score": score, "w": weight, "village": village})


def hajek(data, cluster=None):
    """The weighted mean and its linearised standard error, as in any text on surveys."""
    mean = np.average(data["score"], weights=data["w"])
    terms = data["w"] * (data["score"] - mean) / data["w"].sum()
    terms = terms.groupby(data[cluster]).sum() if cluster else terms
    return mean, np.sqrt(len(terms) * terms.var())


def workers(rng, n, params):
    """Koop's (2002) offers at κ = 2, of which those under 220 are kept four times as often."""
    r, p = params["reservation_wage"], params.get("productivity")
    if p is None:
        p = rng.lognormal(params["log_productivity_mean"], params["log_productivity_sd"], 9 * n)
        p = p[p > r][: 8 * n]
    wage = p - (p - r) * (1 - rng.random(8 * n) * 2 / 3) ** 2
    chance = np.where(wage < 220, 0.8, 0.2) * rng.uniform(0.75, 1.25, wage.size)
    return pd.DataFrame({"wage": wage, "w": 1 / chance})[rng.random(wage.size) < chance][:n]


@pytest.fixture(scope="module")
def sample():
    return workers(np.random.default_rng(0), 600, ONE_MARKET)


@pytest.mark.parametrize("cluster", [None, "village"])
def test_mle_is_the_weighted_mean_with_its_textbook_error(scores, cluster):
    found = Mean().mle(scores, weights="w", cluster=cluster).summary().loc["level"]
    assert tuple(found) == pytest.approx(hajek(scores, cluster), rel=1e-4)


@pytest.mark.parametrize("cluster", [None, "village"])
def test_the_posterior_has_that_spread_and_the_weighted_likelihood_alone_does_not(
    scores, fit, monkeypatch, cluster
):
    run = {"weights": "w", "cluster": cluster, "cores": 1, "draws": 2000, "check": False}
    moments = {"level": hajek(scores, cluster)}
    # The draws' own variance enters twice, which doubles the Monte Carlo error of the sd.
    assert worst_z(fit(Mean(), scores, "slice", **run), moments) < 2 * Z
    monkeypatch.setattr(weighting, "widen", lambda *_: [])
    assert worst_z(fit(Mean(), scores, "slice", **run), moments) > 2 * Z


class Ridge(Model):
    name = "ridge"
    parameters = dict.fromkeys("ab", Parameter(lz.Prior("Normal", mu=0, sigma=1), above=-np.inf))
    columns = Mean.columns

    def _define(self, rows, given):
        pm.Normal("score", given.b - given.a**2, 1, observed=rows.score)


def test_a_bent_posterior_is_left_alone_by_clusters_of_one_and_gets_a_warning(fit):
    score = np.random.default_rng(0).normal(size=100)
    data = {"score": (score - score.mean()) / score.std(), "person": np.arange(100)}
    run = {"cores": 1, "chains": 1, "draws": 1500, "tune": 100, "check": False}
    plain, clustered = (fit(Ridge(), data, "slice", cluster=x, **run) for x in (None, "person"))
    assert np.allclose(clustered.summary()["sd"], plain.summary()["sd"], rtol=0.03)
    assert any("too far from normal" in text for text in clustered.warnings)


def test_clusters_never_narrow_an_interval():
    rng, pairs = np.random.default_rng(0), np.repeat(np.arange(50), 2)
    shared, opposed = rng.normal(size=(2, 50))[:, pairs]
    both = np.column_stack([shared, opposed * np.tile([1, -1], 50)])
    apart, together = (Survey(np.ones(100), x, {}).spread(both) for x in (None, pairs))
    assert np.diag(together) / np.diag(apart) == pytest.approx([2, 1], rel=0.02)


@given(st.floats(1e-12, 1e12))
def test_the_scale_of_the_weights_is_lost_on_reading(scale):
    data = pd.DataFrame(
        {"score": [1.0, 2, 3], "w": scale * np.array([1, 2, 5]), "count": [2, 1, 1]}
    )
    weights = Mean()._problem(Mean()._table(data, weights="w")).design.weights
    assert weights == pytest.approx(np.array([1, 1, 2, 5]) * 9 / 31)


def test_whole_weights_give_the_estimates_and_the_density_of_repeated_rows():
    data = workers(np.random.default_rng(1), 150, MARKETS).assign(w=lambda x: x["w"].round())
    model, repeated = lz.BurdettMortensen("productivity"), data.rename(columns={"w": "count"})
    assert model.mle(data, weights="w").params == pytest.approx(model.mle(repeated).params, 1e-4)
    with pytest.warns(lz.TrustWarning, match="only roughly"):
        built = model.build(data, weights="w")
    fixed = pm.do(built, {name: float(x) * 0.99 for name, x in MARKETS.items()})
    each = model.log_likelihood(data[["wage"]], {n: x * 0.99 for n, x in MARKETS.items()})
    kish = data["w"].sum() / (data["w"] ** 2).sum()
    assert fixed.logp().eval(mode="FAST_COMPILE") == pytest.approx(kish * data["w"] @ each)


def test_weighted_kaplan_meier_is_that_of_repeated_people():
    values, ended, times = (
        np.array([1, 2, 2, 3, 5.0]),
        np.array([1, 0, 1, 1, 0]) > 0,
        [3, 1, 2, 4, 1],
    )
    cuts, repeated = np.arange(6), Sample(np.repeat(values, times), np.repeat(ended, times))
    weighted = Sample(values, ended, np.array(times) / 7)
    assert weighted.beyond(cuts) == pytest.approx(repeated.beyond(cuts))


@pytest.fixture(scope="module")
def weighted(sample, fit):
    run = {"cores": 1, "chains": 2, "draws": 1500, "tune": 300}
    return fit(lz.BurdettMortensen(**CHOSEN), sample, "slice", weights="w", **run)


def test_the_weighted_fit_passes_its_check_and_the_unweighted_one_fails(weighted, sample, fit):
    assert weighted.warnings == ()
    assert weighted.check().passed
    assert fit(weighted.model, sample[["wage"]], cores=1).misfit
    assert "600 people count as" in " ".join(weighted.notes)


def test_what_follows_from_the_parameters_follows_from_the_widened_draws(weighted, sample):
    draws = weighted.idata.posterior
    r, p = draws["reservation_wage"], draws["productivity"]
    np.testing.assert_allclose(draws["max_wage"], p - (p - r) / 9)
    assert r.max() < sample["wage"].min() < sample["wage"].max() < draws["max_wage"].min()


def test_the_gap_to_the_lowest_wage_is_that_of_the_samples_density(weighted, sample):
    """Low wages were sampled thickly, so the lowest lies nearer r than the weights suggest."""
    below = (1 - np.sqrt(180 / 300)) * 1.5  # The population's share under 220.
    density = 0.75 / 300 * 0.8 / (0.8 * below + 0.2 * (1 - below))
    gap = sample["wage"].min() - weighted.idata.posterior["reservation_wage"]
    error = np.hypot(1 / np.sqrt(weighted.summary()["ess_bulk"].min()), 0.05)  # And the weights'.
    assert np.log(float(gap.mean()) * 600 * density) == pytest.approx(0, abs=Z * error)
    found = weighted.model.mle(sample, weights="w").standard_errors["reservation_wage"]
    assert np.log(found * 600 * density) == pytest.approx(0, abs=Z * 0.05)


def test_a_saved_fit_keeps_its_weights_and_its_tables_say_so(weighted, tmp_path):
    weighted.save(tmp_path / "fit.nc")
    again = lz.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.checked.design.weights, weighted.checked.design.weights)
    assert "Survey weights are used" in again.to_latex()
    [bars] = [x for x in again.plot().axes[0].patches if "weighted" in x.get_label()]
    heights, edges, _ = bars.get_data()
    data = again.data
    share = np.average(data["wage"] < edges[10], weights=data["(weight)"])
    assert heights[:10] @ np.diff(edges)[:10] == pytest.approx(share)


def test_population_outcomes_and_predictions_are_weighted(fit):
    people = pd.DataFrame({"north": [0, 1] * 100, "w": [3.0, 1.0] * 100})
    priors = {"reservation_wage": 100, "productivity_effects": [np.log(2)]}
    model = lz.BurdettMortensen(**CHOSEN, formulas={"productivity": "~ north"}, priors=priors)
    data = model.simulate({"productivity": 400}, 200, 1, covariates=people).assign(w=people["w"])
    result = fit(model, data, "slice", weights="w", cores=1, draws=100, tune=100).quiet()
    p = result.flat_draws("productivity").mean() * (0.75 + 0.25 * 2)
    offer = result.table("outcomes").loc["mean_offer", "mean"]
    assert offer == pytest.approx(p - (p - 100) * 13 / 27)
    north = result.predict(draws=50, random_seed=0)["north"]
    assert north.mean() == pytest.approx(0.25, abs=Z * north.sem())


def test_what_has_no_meaning_is_refused(weighted, sample):
    with pytest.raises(lz.SpecificationError, match="evidence has no meaning"):
        weighted.log_evidence()
    with pytest.raises(lz.SamplerError, match="cannot use weights"):
        weighted.model.fit(sample, "gibbs", weights="w")
    with pytest.raises(lz.SpecificationError, match="not survey weights"):
        lz.BurdettMortensen("error", "dirichlet").fit(sample, weights="w")

    class Closed(Mean):
        def _mle(self, problem):
            raise AssertionError

    with pytest.raises(lz.SpecificationError, match="cannot use survey weights"):
        Closed().mle({"score": [1, 2], "w": [1, 2]}, weights="w")


@pytest.mark.parametrize(
    ("values", "options", "said"),
    [
        ([1, np.nan, 2], {"weights": "w"}, r"missing or negative \(row 1\)"),
        ([1, -1, 2], {"weights": "w"}, "missing or negative"),
        ([0, 0, 0], {"weights": "w"}, "Every 'w' is zero"),
        ([1, np.inf, 2], {"weights": "w"}, "infinite"),
        ([1, 1, 2], {"weights": "ww"}, "column for weights"),
        ([1, 1, 2], {"weights": [1, 1, 2]}, "name of a column"),
        ([1, 1, 2], {"weights": "wage"}, "standard column"),
        (["a", None, "b"], {"cluster": "w"}, "Give each row a cluster"),
        (["a", "a", "a"], {"cluster": "w"}, "one cluster"),
    ],
)
def test_bad_weights_and_clusters_are_refused(values, options, said):
    with pytest.raises(lz.DataError, match=said):
        lz.BurdettMortensen().mle({"wage": [200, 300, 400], "w": values}, **options)


def test_rows_of_weight_zero_are_left_out_with_a_note_and_few_clusters_warn(sample):
    data = pd.concat([sample, pd.DataFrame({"w": [0, 0]})]).assign(town=np.arange(602) % 5)
    with pytest.warns(lz.TrustWarning, match="only 5 clusters"):
        found = lz.BurdettMortensen().mle(data, weights="w", cluster="town")
    assert found.units == 600
    assert "Left out 2 rows with a weight of zero" in " ".join(found.notes)


@pytest.mark.parametrize("name", ["earnwt", "WTFINL", "orgwgt", "weight", "Person Weight", "pw"])
def test_an_unused_weight_gets_a_warning(sample, name):
    with pytest.warns(lz.TrustWarning, match=f"unweighted.*weights={name!r}"):
        lz.BurdettMortensen().mle(sample.rename(columns={"w": name}))


@pytest.mark.parametrize("name", ["birth_weight", "weight_kg", "weighted_pay", "growth", "height"])
def test_other_columns_do_not(sample, name):
    assert lz.BurdettMortensen().mle(sample.rename(columns={"w": name})).warnings == ()


def test_the_command_line_takes_weights_and_clusters(scores, sample, tmp_path, quietly):
    sample.assign(town=scores["village"].to_numpy()).to_csv(path := tmp_path / "w.csv", index=False)
    flags = (
        "--weights w --cluster town --sampler slice --draws 50 --tune 50 --cores 1 --quiet --json"
    )
    result = quietly(
        CliRunner().invoke, main, ["fit", "burdett-mortensen", str(path), *flags.split()]
    )
    notes = " ".join(json.loads(result.stdout)["notes"])
    assert "Weighted by 'w'" in notes
    assert "which has 60 values" in notes


@pytest.mark.slow
def test_the_2023_cps_goes_from_file_to_estimate_in_one_command(reference_data, quietly):
    if not (path := reference_data / "cps_org_2023.parquet").exists():
        pytest.skip("The reference data lack the 2023 CPS")
    flags = "--extension productivity --sample earnings --weights orgwgt --seed 1 --cores 1 --json"
    result = quietly(
        CliRunner().invoke, main, ["fit", "burdett-mortensen", str(path), *flags.split()]
    )
    found = json.loads(result.stdout)
    assert found["converged"]
    assert found["observations"] == 125_127
    assert "Weighted by 'orgwgt'" in " ".join(found["notes"])


def covers(result, truth):
    table = result.summary().loc[list(truth)]
    return (table["lower"] < pd.Series(truth)) & (pd.Series(truth) < table["upper"])


@pytest.mark.slow
def test_weighted_intervals_cover_the_population_and_unweighted_ones_do_not(fit):
    """In 400 samples the share covered has a standard error of 1.1 points."""
    model, rng = lz.BurdettMortensen("productivity", **CHOSEN), np.random.default_rng(0)
    run = {"chains": 1, "draws": 600, "tune": 200, "cores": 1, "check": False, "random_seed": rng}
    samples = [workers(rng, 500, MARKETS) for _ in range(400)]
    weighted = [covers(fit(model, x, weights="w", **run), MARKETS) for x in samples]
    plain = [covers(fit(model, x[["wage"]], **run), MARKETS) for x in samples[:40]]
    shares = pd.DataFrame(
        {"weighted": np.mean(weighted, 0), "plain": np.mean(plain, 0)}, [*MARKETS]
    )
    print(shares)
    assert shares["weighted"].between(0.92, 0.98).all()
    assert shares.loc["log_productivity_mean", "plain"] < 0.5
