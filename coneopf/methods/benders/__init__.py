"""Two-stage problems by Benders decomposition. docs/two-stage.md explains the method.

split                  cuts the block into first stage, recourse and their coupling
groups, start          groups of similar scenarios, CVaR's weights, and the first point
recourse, feasibility  solve the subproblems, and turn their duals into cuts
master, extension      hold the cuts, and give the lower bound and the level step
search, checkpoint     the iteration, its limits and its saved state
outcome                joins the stages into a point
"""
