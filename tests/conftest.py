import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot as plt

import pyspam

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture
def boston():
    return pyspam.datasets.load_boston()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
