import pytest
from hypothesis import settings

import pyspam

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture
def boston():
    return pyspam.datasets.load_boston()
