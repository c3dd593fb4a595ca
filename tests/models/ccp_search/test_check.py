import numpy as np
import pytest

from laborzoo.models.ccp_search.data import Careers
from laborzoo.models.ccp_search.market import markets_of
from laborzoo.models.ccp_search.shares import shares_of
from tests.checks import Z
from tests.models.alarms import alarm_rate, assert_calibrated
from tests.models.ccp_search import example
from tests.models.ccp_search.example import ONE_TYPE, PARAMS

SHORT = {"draws": 60, "tune": 60, "chains": 1, "cores": 1}
JOBS = {"job-to-job moves", "job changes", "separations"}
UNEMPLOYMENT = {
    "survival of unemployment spells",
    "hazard of unemployment spells",
    "accepted wages",
}
HISTORIES = {"survival of job spells", "hazard of job spells", "first wages"}


def recalls(market):
    """Offers bunch in the third week."""
    market.arrival[14:21] *= 4


def at_truth(model, frame, params):
    data = model._problem(frame).data
    draws = [markets_of(model, model._checked(params), data.grid)] * 100
    panels = shares_of(model, data, draws, data.units, np.random.default_rng(1))
    return {panel.topic: panel for panel in panels}


def z_scores(panels):
    gaps = np.concatenate([x.observed - x.replicated.mean(axis=0) for x in panels.values()])
    spread = np.concatenate([x.replicated.std(axis=0) for x in panels.values()])
    return np.abs(gaps[gaps != 0] / spread[gaps != 0])


@pytest.fixture(scope="module")
def one_type():
    return example.careers(np.random.default_rng(1), 3000, ONE_TYPE)


def test_with_two_types_the_replicas_centre_on_the_data(monkeypatch):
    spells = example.careers(np.random.default_rng(1), 10_000)
    panels = at_truth(example.model(), spells, PARAMS)
    assert set(panels) == JOBS | UNEMPLOYMENT | HISTORIES
    assert z_scores(panels).max() < Z

    def by_shares_alone(data, rows):
        histories = data.histories(2).workers.size
        return np.outer(PARAMS["shares"], data.totals), np.tile(PARAMS["shares"], (histories, 1))

    monkeypatch.setattr(Careers, "by_type", by_shares_alone)
    assert z_scores(at_truth(example.model(), spells, PARAMS)).max() > Z


def test_counts_and_moves_are_checked_for_what_they_hold(one_type, quietly):
    model = example.model(1)
    moves = one_type.query("state == 'employed' and destination == 'job'")
    table = quietly(model.aggregate, one_type)  # The top bin's wage looks top-coded.
    spells, counts, moves = (
        at_truth(model, frame, ONE_TYPE)
        for frame in (one_type, table, moves[["period", "wage", "next_wage"]])
    )
    assert (set(counts), set(moves)) == (JOBS | UNEMPLOYMENT, {"job-to-job moves"})
    assert max(z_scores(panels).max() for panels in (spells, counts, moves)) < Z
    assert len(counts["separations"].labels) == 1
    for panels in (counts, moves):
        for topic in panels.keys() - {"separations"}:
            np.testing.assert_allclose(panels[topic].observed, spells[topic].observed)


def test_a_count_stands_for_so_many_workers():
    spells = example.careers(np.random.default_rng(1), 300)
    weighted = spells.assign(count=spells["id"] % 3)
    repeated = weighted.loc[weighted.index.repeat(weighted["count"])].drop(columns="count")
    repeated["id"] += 1000 * repeated.groupby(level=0).cumcount()
    once, twice = (at_truth(example.model(), x, PARAMS) for x in (weighted, repeated))
    for topic in once.keys() - {"first wages"}:
        np.testing.assert_allclose(once[topic].observed, twice[topic].observed)
        np.testing.assert_allclose(once[topic].replicated, twice[topic].replicated)
    np.testing.assert_allclose(once["first wages"].observed, twice["first wages"].observed)


def test_the_labels_say_what_is_counted(one_type):
    panels = at_truth(example.model(1), one_type, ONE_TYPE)
    seen = {n: x for p in panels.values() for n, x in zip(p.labels, p.observed, strict=True)}
    moves = one_type.query("state == 'employed' and destination == 'job' and wage > 46")
    assert seen["job-to-job moves from wage bin 6 that go down"] == (moves.next_wage < 60).mean()
    jobs = one_type.query("state == 'employed' and wage > 46")
    rate = (jobs["destination"] == "unemployment").sum() / jobs["duration"].sum()
    lost = seen["jobs in wage bin 6 that are lost within a year"]
    assert lost == pytest.approx(1 - np.exp(-rate))
    stay = np.exp(-example.market(ONE_TYPE, 0).exits.sum() / 365)
    error = np.sqrt(stay * (1 - stay) / (one_type["state"] == "unemployed").sum())
    assert seen["unemployment spells that outlast 40 days"] == pytest.approx(stay, abs=Z * error)


def test_a_true_model_passes_and_one_type_for_two_does_not(one_type, fit):
    assert fit(example.model(1), one_type, **SHORT).misfit == ()
    [text] = fit(example.model(1), example.careers(np.random.default_rng(1), 3000), **SHORT).misfit
    assert "try types=2" in text


@pytest.mark.slow
def test_how_often_the_check_warns():
    def rate(types, count, n, *design):
        simulate = lambda rng: example.careers(rng, n, *design)  # noqa: E731
        return alarm_rate(example.model(types), simulate, count, **SHORT)

    true = {
        "300 workers, two types": rate(2, 40, 300),
        "20,000 workers, one type": rate(1, 40, 20_000, ONE_TYPE),
    }
    planted = {
        "two types fitted as one": rate(1, 20, 2000),
        "offers bunch in one week": rate(1, 20, 2000, ONE_TYPE, recalls),
    }
    assert_calibrated(true, planted)
