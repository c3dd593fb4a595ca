import arviz as az
import numpy as np
import pytest

import laborzoo as lz


def tree(offset=0.0, divergences=0):
    x = np.random.default_rng(1).normal(size=(4, 1000)) + offset * np.arange(4)[:, None]
    diverging = (np.arange(4000) < divergences).reshape(4, 1000)
    return az.from_dict({"posterior": {"x": x}, "sample_stats": {"diverging": diverging}})


def test_it_summarises_what_pm_sample_returns():
    row = lz.summary(tree(), level=0.9).loc["x"]
    assert row[["mean", "lower", "upper"]].tolist() == pytest.approx([0, -1.645, 1.645], abs=0.13)


@pytest.mark.parametrize(
    ("fault", "words"), [({"offset": 0.5}, "disagree"), ({"divergences": 3}, "3 div")]
)
def test_it_warns_of_chains_that_have_not_converged(fault, words):
    with pytest.warns(lz.TrustWarning) as said:
        lz.summary(tree(**fault))
    assert any(words in str(warning.message) for warning in said)


def test_it_refuses_anything_else():
    with pytest.raises(lz.SpecificationError, match="returned"):
        lz.summary(tree().posterior)
