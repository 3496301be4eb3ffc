"""Runs the MOSEK adapter without a licence: Clarabel or SCIP solves what the Task holds."""

from dataclasses import replace
from functools import cache

import mosek
import numpy as np
from scipy import sparse

from coneopf_backends import (
    Attempt,
    Cones,
    ConicProgram,
    SolverUnavailableError,
    Status,
    backend_class,
    solve,
)
from coneopf_backends.clarabel import ClarabelBackend
from coneopf_backends.search import Goal
from tests.backends.programs import LP

INTERIOR = mosek.soltype.itr


@cache
def has_licence() -> bool:
    try:
        solve(LP.program, "mosek")
    except SolverUnavailableError:
        return False
    return True


def read_back(task) -> ConicProgram:
    """The program in a Task, from MOSEK's getters alone."""
    columns, rows = task.getnumvar(), task.getaccntot()
    assert task.getobjsense() == mosek.objsense.minimize
    assert all(key == mosek.boundkey.fr for key in task.getvarboundslice(0, columns)[0])
    kinds = [task.getdomaintype(task.getaccdomain(i)) for i in range(task.getnumacc())]
    sizes = [task.getaccn(i) for i in range(task.getnumacc())]
    zero = sizes.pop(0) if kinds[:1] == [mosek.domaintype.rzero] else 0
    soc, psd = [], []
    for kind, size in zip(kinds[bool(zero) :], sizes, strict=True):
        if kind == mosek.domaintype.svec_psd_cone:
            psd.append(int((2 * size) ** 0.5))
            continue
        soc += {mosek.domaintype.rplus: [1] * size, mosek.domaintype.quadratic_cone: [size]}[kind]
    row, column, value = task.getaccftrip() if rows else ([], [], [])
    cones = Cones(zero, 0, soc, psd=psd)
    row = cones.lower_order[np.array(row, int)]
    b = np.empty(rows)
    b[cones.lower_order] = task.getaccgvector() if rows else []
    return ConicProgram(
        sparse.csc_array((columns, columns)),
        np.array(task.getc(), float),
        -sparse.csc_array((value, (row, column)), shape=(rows, columns), dtype=float),
        b,
        cones,
        integer=np.array(
            [task.getvartype(j) == mosek.variabletype.type_int for j in range(columns)]
        ),
    )


def put_answer(task, x, z) -> None:
    free, zeros = [mosek.stakey.supbas] * x.size, np.zeros(x.size)
    z = z[read_back(task).cones.lower_order]
    task.putsolutionnew(INTERIOR, [], free, [], [], x, [], [], [], zeros, zeros, zeros, z)


class StandInTask(mosek.Task):
    found = None

    def search(self):
        seconds = self.getdouparam(mosek.dparam.mio_max_time)
        nodes = self.getintparam(mosek.iparam.mio_max_num_branches)
        goal = Goal(
            self.getdouparam(mosek.dparam.mio_tol_rel_gap),
            self.getdouparam(mosek.dparam.mio_tol_feas),
            nodes if nodes >= 0 else None,
            seconds if seconds >= 0 else None,
            np.zeros(1, dtype=bool),
        )
        program = replace(read_back(self), offset=self.getcfix())
        self.found = backend_class("scip")(program)._branch(program, goal)
        if self.found.status is not Status.LIMIT:
            return mosek.rescode.ok
        out_of_time = self.found.message == "timelimit"
        return mosek.rescode.trm_max_time if out_of_time else mosek.rescode.trm_mio_num_branches

    def solutiondef(self, which):
        return which == mosek.soltype.itg if self.found else super().solutiondef(which)

    def getxx(self, which):
        return self.found.x.tolist() if self.found else super().getxx(which)

    def getprosta(self, which):
        return {
            Status.INFEASIBLE: mosek.prosta.prim_infeas,
            Status.UNBOUNDED: mosek.prosta.prim_infeas_or_unbounded,
        }.get(self.found.status, mosek.prosta.unknown)

    def getdouinf(self, item):
        assert item == mosek.dinfitem.mio_obj_bound
        return self.found.bound

    def optimize(self):
        if self.getnumintvar():
            return self.search()
        seconds = self.getdouparam(mosek.dparam.optimizer_max_time)
        attempt = Attempt(
            self.getdouparam(mosek.dparam.intpnt_co_tol_pfeas),
            self.getintparam(mosek.iparam.intpnt_max_iterations),
            seconds if seconds >= 0 else None,
        )
        self.answer = ClarabelBackend(read_back(self))._run(attempt)
        put_answer(self, self.answer.x, self.answer.z)
        if self.answer.status is Status.LIMIT:
            out_of_time = self.answer.message == "MaxTime"
            return mosek.rescode.trm_max_time if out_of_time else mosek.rescode.trm_max_iterations
        stalled = self.answer.status is Status.INACCURATE
        return mosek.rescode.trm_stall if stalled else mosek.rescode.ok

    def getsolsta(self, which):
        if self.found and self.found.status is Status.OPTIMAL:
            return mosek.solsta.integer_optimal
        if self.found:
            return mosek.solsta.unknown if self.found.x is None else mosek.solsta.prim_feas
        return {
            Status.OPTIMAL: mosek.solsta.optimal,
            Status.INFEASIBLE: mosek.solsta.prim_infeas_cer,
            Status.UNBOUNDED: mosek.solsta.dual_infeas_cer,
        }.get(self.answer.status, mosek.solsta.unknown)

    def getintinf(self, item):
        if self.found:
            return {
                mosek.iinfitem.mio_obj_bound_defined: np.isfinite(self.found.bound),
                mosek.iinfitem.mio_num_branch: self.found.nodes,
            }[item]
        assert item == mosek.iinfitem.intpnt_iter
        return self.answer.iterations
