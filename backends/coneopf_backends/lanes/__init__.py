"""An interior-point method that solves several samples at once, one in each SIMD lane.

docs/lanes.md is the overview. Each module derives its own part:

    adapter                         options, and the fallback
    planner, starts, waiting        attempts, starting points and screening
    stream, engine                  samples: loading, checking and retiring lanes
    links, schur, lockstep, linked  one program: what links its blocks, and their common step
    iteration, progress             the Newton system, and the rules that steer a step
    nonneg, soc, held               the algebra of inequalities, cones and relations
    proofs                          rays that prove infeasibility
    structure                       where each product lands in the Newton matrix
    ordering, pattern, factor       minimum degree, supernodes, and LDL'
    faces, polish, adjoint          derivatives of the answer
    vector, state                   the numba vector type, and what each lane holds
    block_lu, cos_sin               unsymmetric elimination and trigonometry, for power flows
"""

from coneopf_backends.lanes.adapter import LanesBackend

__all__ = ["LanesBackend"]
