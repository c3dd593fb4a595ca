"""Every model with durations takes each kind of spell or refuses it. None ignores it."""

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from tests.models.zoo import CASES, FOR_GIBBS

MARKET = {"reservation_wage": 1.0, "productivity": 4.0, "arrival": 0.2, "layoff_rate": 0.1}
SEARCHERS = pd.DataFrame({"duration": [3, 5, 8], "wage": [1.5, 1.6, np.nan]})
JOBS = pd.DataFrame({"job_duration": [3, 5, 8], "wage": [1.5, 1.6, 1.7]})
HISTORIES = pd.DataFrame(
    {"id": [1, 2, 3], "state": "unemployed", "duration": [0.3, 0.5, 0.8], "wage": np.nan}
).assign(destination="", next_wage=np.nan)

# Each changes the last row.
KINDS = {
    "grouped": lambda name, x: {f"{name}duration_max": 2 * x},
    "open top bin": lambda name, x: {f"{name}duration_max": np.inf},
    "in progress": lambda name, x: {f"{name}in_progress": 1},
    "late entry": lambda name, x: {f"{name}duration_at_entry": x / 2},
}
MODELS = {
    "McCall": (lz.McCall(), CASES["mccall"].truth, SEARCHERS, {*KINDS}),
    "AlbrechtAxell": (
        FOR_GIBBS["albrecht_axell"].kind(),
        FOR_GIBBS["albrecht_axell"].truth,
        SEARCHERS,
        {*KINDS},
    ),
    "BurdettMortensen": (lz.BurdettMortensen(), MARKET, SEARCHERS, {"in progress", "late entry"}),
    "BurdettMortensen, new jobs": (lz.BurdettMortensen(), MARKET, JOBS, set()),
    "BurdettMortensen, all jobs": (
        lz.BurdettMortensen(sample="earnings"),
        MARKET,
        JOBS,
        {"in progress", "late entry"},
    ),
    "JobLadder": (
        lz.JobLadder(knots=[1, 2]),
        {"employed_arrival": 0.3, "layoff_rate": 0.1, "reallocation_rate": 0.1}
        | {"wage_shape": [0.5], "lower_tail": 5, "upper_tail": 3},
        JOBS,
        {"in progress", "late entry"},
    ),
    "CCPSearch": (CASES["ccp_search"].kind(), CASES["ccp_search"].truth, HISTORIES, set()),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", MODELS)
def test_a_kind_changes_the_likelihood_or_is_refused(name, kind):
    model, params, data, taken = MODELS[name]
    prefix = "job_" * ("job_duration" in data)
    [(column, value)] = KINDS[kind](prefix, data[f"{prefix}duration"].iloc[-1]).items()
    changed = data.assign(**{column: [0 if kind == "in progress" else np.nan] * 2 + [value]})
    if kind not in taken:
        with pytest.raises(lz.DataError, match=r"is (grouped|.*in progress|entered late) \(row 2"):
            model.log_likelihood(changed, params)
        return
    # At a constant hazard the time so far is distributed like a whole spell, not a censored one.
    plain = data.assign(**{f"{prefix}completed": [True, True, kind != "in progress"]})
    before, after = (model.log_likelihood(x, params) for x in (plain, changed))
    assert after[:2] == pytest.approx(before[:2])
    assert abs(after[2] - before[2]) > 0.01


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"duration_max": [2]}, "ends before it starts"),
        ({"duration_max": [-np.inf]}, "negative"),
        ({"duration": [np.nan], "duration_max": [4], "wage": [1.0]}, "without a duration"),
        ({"in_progress": [1], "completed": [1]}, "both completed and in progress"),
        ({"in_progress": [1], "duration_at_entry": [1]}, "both in progress and entered late"),
        ({"in_progress": [1], "wage": [1.0]}, "on a spell in progress"),
        ({"duration_at_entry": [3]}, "over before the duration_at_entry"),
        ({"duration_at_entry": [4], "completed": [0]}, "over before the duration_at_entry"),
        ({"duration_at_entry": [-1]}, "negative"),
        ({"duration_at_entry": [1.5]}, "fractional"),
    ],
)
def test_spells_that_cannot_be(columns, message):
    with pytest.raises(lz.DataError, match=message):
        lz.McCall().log_likelihood({"duration": [3]} | columns, {"hazard": 0.2})
