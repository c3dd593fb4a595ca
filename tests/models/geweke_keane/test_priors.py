"""The round inverse Wishart prior, against SciPy's inverse Wishart and χ²."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import laborzoo as lz
from tests.checks import P
from tests.models.geweke_keane.test_joint import ROWS

NU, SD, EXTRA = 6, 0.5, 4
SCALE = NU * SD**2


@pytest.fixture(scope="module")
def tastes():
    prior = lz.Prior("RoundInverseWishart", nu=NU, scale=SD, extra=EXTRA)
    model = lz.GewekeKeane(1, priors={"taste_covariance": prior}, wage_scale=1)
    careers = ROWS.assign(choice=[1, 2, 3, 4, 1], wage=[1, 2, np.nan, np.nan, 3])
    return model.build(careers)["taste_covariance"]


def test_its_size_has_nu_degrees_of_freedom_and_its_shape_has_more(tastes):
    inverses = np.linalg.inv(pm.draw(tastes, 4000, random_seed=1))
    size = np.trace(inverses, axis1=1, axis2=2)
    for extra in (0, EXTRA):
        df = NU + extra
        of_size = stats.kstest(SCALE * size, stats.chi2(3 * df).cdf)
        of_shape = stats.kstest(inverses[:, 0, 0] / size, stats.beta(df / 2, df).cdf)
        assert (of_size.pvalue > P, of_shape.pvalue > P) == (not extra, bool(extra))


def test_its_density_is_the_inverse_wisharts_with_the_size_reweighted(tastes):
    firmer = stats.invwishart(NU + EXTRA, SCALE * np.eye(3))
    value = firmer.rvs(random_state=1)
    ours, theirs = stats.chi2.logpdf(
        SCALE * np.linalg.inv(value).trace(), [3 * NU, 3 * (NU + EXTRA)]
    )
    assert pm.logp(tastes, value).eval() == pytest.approx(firmer.logpdf(value) + ours - theirs)
