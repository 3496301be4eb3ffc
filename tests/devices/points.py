"""Puts operating points that were worked out in complex arithmetic into the conic rows."""

import numpy as np

from coneopf.analysis.check import check_point
from coneopf.compiler.assembly import Assembly
from coneopf.compiler.options import Options
from coneopf.compiler.point import Point


def exact_point(net, values):
    """Require that these per-unit variables meet every row of `soc`, and pass the check."""
    assembly = Assembly.of(net, Options("soc"), {})
    program = assembly.program
    x = np.full(len(program.c), np.nan)
    for name, value in values.items():
        if name in assembly.block.named:
            ((columns, _),) = assembly.block.named[name].expression.terms
            x[columns[columns >= 0]] = np.broadcast_to(value, columns.shape)[columns >= 0]
    cones = program.cones
    ends = np.cumsum([cones.zero, cones.nonneg, *cones.soc])
    zero, nonneg, *socs, _ = np.split(program.b - program.A @ x, ends)
    assert abs(zero).max() < 1e-12
    assert nonneg.min() > -1e-12
    assert all(cone[0] - np.linalg.norm(cone[1:]) > -1e-12 for cone in socs)
    point = Point(assembly.block, x, np.zeros(len(program.b)), 1.0)
    check = check_point(point, 1e-12)
    assert check.physical, check
    assert max(check.cone_gap, check.fictitious_mw, check.fictitious_mvar) < 1e-10, check
    return point
