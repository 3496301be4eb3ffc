import numpy as np
import pytest

from coneopf_backends import ProgramError, solve
from coneopf_backends.epigraph import from_epigraph, to_epigraph
from tests.backends.programs import LP, planted, program


@pytest.mark.parametrize("seed", range(4))
def test_the_epigraph_has_the_same_optimum(seed):
    known = planted(seed)
    linear = to_epigraph(known.program)
    result = solve(linear)
    x, z = from_epigraph(known.program, result.x, result.z)
    assert linear.P.nnz == 0
    assert result.objective == pytest.approx(known.objective, rel=1e-7)
    assert x == pytest.approx(known.x, abs=1e-3)
    assert z == pytest.approx(known.z, abs=1e-3)


def test_one_cone_per_block_sized_by_its_rank():
    P = np.diag([1.0, 2, 0, 1, 3])
    P[0, 3] = P[3, 0] = 1
    assert to_epigraph(program(np.zeros(5), [], [], P=P)).cones.soc == [3, 3, 3]
    assert to_epigraph(LP.program) is LP.program


@pytest.mark.parametrize("P", [[[1, 0], [0, -1]], [[1, 2], [2, 1]]])
def test_indefinite_objective(P):
    with pytest.raises(ProgramError, match="semidefinite"):
        to_epigraph(program([0, 0], [], [], P=P))
