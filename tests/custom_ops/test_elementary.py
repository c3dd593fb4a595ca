"""The vectorisable exp, ln and Φ, against the C library's and SciPy's."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from laborzoo.custom_ops import elementary

EDGES = [0.0, -0.0, 1.0, -1.0, 5e-324, 1e-310, 709.7, 709.8, -745.0, -746.0, 1e308, -1e308]


@pytest.mark.parametrize("name", ["exp", "log"])
def test_within_two_units_in_the_last_place(name):
    ours, rng = getattr(elementary, name), np.random.default_rng(1)
    x = np.r_[rng.uniform(-750, 712, 50_000), rng.normal(0, 1, 50_000)]
    with np.errstate(all="ignore"):
        x = np.r_[np.exp(x) if name == "log" else x, EDGES, np.inf, -np.inf, np.nan]
        exact, found = getattr(np, name)(x), numba.vectorize(lambda x: ours(x))(x)
    finite = np.isfinite(exact)
    np.testing.assert_array_max_ulp(found[finite], exact[finite], 2)
    np.testing.assert_array_equal(found[~finite], exact[~finite])


def test_the_normal_cdf_keeps_its_digits_in_both_tails():
    z = np.r_[np.linspace(-37, 37, 10_001), -100, -1e4]
    cdf, log_cdf, slope = np.transpose([elementary.normal_cdf(each) for each in z])
    np.testing.assert_allclose(cdf, special.ndtr(z), rtol=1e-12)
    np.testing.assert_allclose(log_cdf, special.log_ndtr(z), rtol=1e-13, atol=1e-15)
    mills = np.exp(stats.norm.logpdf(z[:-1]) - special.log_ndtr(z[:-1]))
    np.testing.assert_allclose(slope[:-1], mills, rtol=1e-11)
