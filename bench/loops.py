"""Other ways to solve a batch. Each sets up once, and returns a call that solves every sample.

The call returns the mean iteration count.
"""

import clarabel
import cvxpy as cp
import numpy as np
import scs
from scipy import sparse

from bench import cvxpy_model


def right_hand_sides(model, samples):
    """The samples' programs, which must differ in b alone."""
    batch = model._assembly.changed(model.network, samples, ()).batch
    assert set(batch.varying) == {"b"}
    return batch.program, np.array([batch[k].b for k in range(len(batch))])


def clarabel_loop(model, samples, tol, whole=False):
    """Clarabel, updated in place, with its faster linear solver.

    With `whole`, the call also sets the solver up and reads x and z back, as `solve_many` must.
    """
    program, sides = right_hand_sides(model, samples)
    sides, cones = sides.tolist(), program.cones
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False
    settings.direct_solve_method, settings.max_threads = "qdldl", 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
    native = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonneg)]
    native += [clarabel.SecondOrderConeT(size) for size in cones.soc]

    def set_up():
        return clarabel.DefaultSolver(program.P, program.c, program.A, program.b, native, settings)

    def solve_all(solver):
        iterations = []
        for b in sides:
            solver.update(b=b)
            solution = solver.solve()
            iterations.append(solution.iterations)
            if whole:
                np.array(solution.x), np.array(solution.z)
        return np.mean(iterations)

    ready = set_up()
    return lambda: solve_all(set_up() if whole else ready)


def scs_loop(model, samples, tol):
    program, sides = right_hand_sides(model, samples)
    data = {"P": program.P, "c": program.c, "A": program.A, "b": program.b}
    cones = {"z": program.cones.zero, "l": program.cones.nonneg, "q": program.cones.soc}
    solver = scs.SCS(data, cones, eps_abs=tol, eps_rel=tol, verbose=False, linear_solver="qdldl")

    def solve(b):
        solver.update(b=b)
        return solver.solve(warm_start=True)["info"]["iter"]

    return lambda: np.mean([solve(b) for b in sides])


def cvxpy_loop(model, samples, tol):
    pd, qd = (cp.Parameter(len(model.network.bus)) for _ in range(2))
    problem = cvxpy_model.build(cvxpy_model.tables_of(model.network), pd, qd)

    def solve(loads):
        pd.value, qd.value = loads
        try:
            problem.solve(solver=cp.CLARABEL, tol_feas=tol, tol_gap_abs=tol, tol_gap_rel=tol)
        except cp.SolverError:
            return np.nan
        return problem.solver_stats.num_iters

    loads = list(zip(samples["bus.pd"], samples["bus.qd"], strict=True))
    return lambda: np.nanmean([solve(load) for load in loads])


def moreau_batch(model, samples, tol):
    import moreau

    program, sides = right_hand_sides(model, samples)
    P, A, cones = sparse.csr_array(program.P), sparse.csr_array(program.A), program.cones
    count = len(sides)
    accuracy = moreau.IPMSettings(tol_feas=tol, tol_gap_abs=tol, tol_gap_rel=tol)
    solver = moreau.CompiledSolver(
        n=A.shape[1],
        m=A.shape[0],
        P_row_offsets=P.indptr,
        P_col_indices=P.indices,
        A_row_offsets=A.indptr,
        A_col_indices=A.indices,
        cones=moreau.Cones(
            num_zero_cones=cones.zero, num_nonneg_cones=cones.nonneg, so_cone_dims=cones.soc
        ),
        settings=moreau.Settings(device="cpu", batch_size=count, ipm_settings=accuracy),
    )
    solver.setup(np.tile(P.data, (count, 1)), np.tile(A.data, (count, 1)))
    costs = np.tile(program.c, (count, 1))

    def solve():
        solver.solve(costs, sides)
        return np.mean(solver.info.iterations)

    return solve
