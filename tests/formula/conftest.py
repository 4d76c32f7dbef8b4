import pytest

from tests.formula.helpers import sample_frame


@pytest.fixture
def data():
    return sample_frame()
