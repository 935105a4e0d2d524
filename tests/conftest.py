import io

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def terminal(monkeypatch):
    """Call it to make stderr a terminal, whose text it returns."""

    class Screen(io.StringIO):
        def isatty(self):
            return True

    def attach():
        monkeypatch.setattr("sys.stderr", screen := Screen())
        return screen

    return attach


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
