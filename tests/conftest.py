import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SENSELOOP_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(params=["auto", "rk45", "bdf", "rosenbrock", "euler", "rk4", "implicit"])
def solver(request):
    """Settings for each solver. The fixed step divides none of the times at which things happen."""
    return {"simulation.solver": request.param, "simulation.step": 0.007}
