import pytest
from hypothesis import settings

from coneopf.compiler.device import DEVICES
from coneopf.network.schema import SCHEMAS
from coneopf_backends import backend_names, registry

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

STAND_IN = "mosek with a stand-in optimiser"
# IPOPT is a local solver without certificates, and has tests of its own. HiGHS takes no cones.
# SCIP only searches for integers.
CONIC_SOLVERS = [name for name in backend_names() if name not in ("ipopt", "highs", "scip")]


@pytest.fixture(params=[*CONIC_SOLVERS, STAND_IN])
def solver(request, monkeypatch):
    """The name of each conic back end in turn."""
    return usable(request, monkeypatch)


@pytest.fixture(params=[*CONIC_SOLVERS, "highs", STAND_IN])
def convex_solver(request, monkeypatch):
    """The same, and those that take only linear constraints."""
    return usable(request, monkeypatch)


@pytest.fixture(params=["highs", "scip", "mosek", STAND_IN])
def integer_solver(request, monkeypatch):
    """Each back end that takes integer columns."""
    return usable(request, monkeypatch)


def usable(request, monkeypatch):
    if request.param not in ("mosek", STAND_IN):
        return request.param
    mosek = pytest.importorskip("mosek")
    from tests.backends.mosek_stand_in import StandInTask, has_licence

    if request.param == STAND_IN:
        monkeypatch.setattr(mosek, "Task", StandInTask)
    elif not has_licence():
        pytest.skip("no MOSEK licence")
    return "mosek"


@pytest.fixture
def _own_registries():
    """Forget the devices and back ends that a test registers."""
    saved = [(known, dict(known)) for known in (DEVICES, SCHEMAS, registry._backends)]
    yield
    for known, content in saved:
        known.clear()
        known.update(content)
