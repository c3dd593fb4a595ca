"""The job ladder, on real people."""

import laborzoo as lz
from benchmarks import compressed, race


def ratios():
    panel = lz.datasets.load("nlswork_panel")
    model = lz.JobLadder()._suited(lz.JobLadder()._table(panel))
    names = ["arrival", *(name for name in model.priors if name != "wage_level")]
    theirs = race.by_nutpie(compressed.job_ladder(panel, model.knots), names)
    ours = race.ours(model, panel, names)
    yield race.versus("`nlswork_panel`: `auto` against PyMC", ours, theirs, at_least=1)
