import pytest

import laborzoo as lz
from tests.models.burdett_mortensen.test_economy import BASIC, careers


@pytest.fixture(scope="session")
def with_durations(fit):
    model = lz.BurdettMortensen(kappa="estimate", sample="offers")
    return fit(model, careers(BASIC, 1500, watch=40))
