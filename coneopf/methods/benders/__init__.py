"""Two-stage problems by Benders decomposition.

Each iteration fixes the first stage, solves all scenarios as a batch, and adds cuts to a master
problem. The best cost seen is the upper bound, and the master gives the lower one.

- Scenarios fall into at most 32 groups, and each group gets one cut in an iteration.
- The search sets out from the optimum for a few stand-ins, each the mean of similar scenarios. With
  under 16 scenarios, or if the stand-ins do not fit or have no optimum, it uses the mean scenario.
- The next first stage is the nearest to the best one for which the cuts predict a gain of 70% of
  the gap, or of the reach if that is less. `search` says how the reach grows. A resumed run has
  none.
- Cost cuts come from certified bounds, so they hold however loosely a subproblem is solved. The
  upper bound is only as accurate as `tol`. With `violation_cost` under `loop` or `soc`, the cuts
  assume that no limit is passed by 1,000 per unit.
- For an infeasible scenario Clarabel finds the nearest first stage that suits it, and the cut is
  the tangent there. Such cuts hold to Clarabel's tolerance. If they leave no first stage, the
  status is `infeasible`.

Subproblems are solved to 1e-7, or to `gap / 100` if that is less. The master uses Clarabel on one
core, and dominates the time from about 200 free first-stage decisions. Near a cost of 0, `gap` is a
share of a thousandth of the lowest price per unit.

Time is checked between passes, and one more pass reads off the results. If no dispatch has yet
suited every scenario, a limit returns nan and Ctrl-C is raised.

split                  cuts the block into first stage, recourse and their coupling
groups, start          groups of similar scenarios, CVaR's weights, and the first point
recourse, feasibility  solve the subproblems, and turn their duals into cuts
master, extension      hold the cuts, and give the lower bound and the level step
search, checkpoint     the iteration, its limits and its saved state
outcome                joins the stages into a point
"""
