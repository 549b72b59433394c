import os

import matplotlib
import pytest
from helpers import SHARED
from hypothesis import settings

import delayformula as dl

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Commands and downloads write to a cache; keep it out of the user's own."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip(f"the real data and reference results are not at {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def outbreak():
    return dl.simulate(dates=35, groups=3, max_delay=4, seed=3)


@pytest.fixture(scope="session")
def fit(outbreak):
    return dl.Model(
        "y ~ s(t, by=region, k=6) + (1|region) + rw(t)",
        "delay ~ psi(d, region) + s(t, k=5) + cc(report_dow)",
        data=outbreak.data,
    ).fit("laplace", seed=1)


@pytest.fixture
def double():
    import jax

    with jax.enable_x64(True):
        yield
