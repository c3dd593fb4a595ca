"""How often a fit warns that its model does not describe the data."""

import warnings

import numpy as np

import laborzoo as lz

SHORT = {"draws": 200, "tune": 200, "chains": 1, "cores": 1, "quiet": True}


def alarm_rate(model, simulate, count, **options):
    """``simulate`` makes a data set from a generator."""
    alarms = 0
    for rng in np.random.default_rng(0).spawn(count):
        with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):
            fit = model.fit(simulate(rng), random_seed=rng, **SHORT | options)
        assert not [text for text in fit.caveats if "could not be checked" in text]
        alarms += bool(fit.misfit)
    return alarms / count


def assert_calibrated(true, planted):
    """Each is a dict of alarm rates by name."""
    print({"true": true, "planted": planted})
    assert len(true) >= 2
    assert len(planted) >= 2
    assert max(true.values()) <= 0.05
    assert min(planted.values()) >= 0.9
