"""N-1 security, and chance constraints on wind.

Screening adds what is violated by over 1e-6 per unit, and what one scenario or period needs is
added to all. It starts anew after `Model.update`, and for each chunk of `solve_many`. Every outage
is listed at once by `Model.program`, `export`, `to_cvxpy`, Benders with a checkpoint, and `recover`
with a conic solver.

Except under `dc`, `violation_cost` applies to each limit in per unit times the MVA base, and for
voltages to their squares. A bus that cannot be balanced pays 100 times the price.

Screening under `loop` and `soc`, and priced violations, leave out the rows that rest on limits: the
lifted cuts of `soc`, and the bounds on the relaxations of two-way losses and taps.

Prices and gradients hold at fixed AGC and droop shares, so there is no gradient by `gen.agc` or
`vsc.droop`. There is no cut in a column that shares or factors rest on, such as `gen.pmax`.

rounds                        solves, adds what is violated, and names what cannot be secured
screening                     what the two methods below share
copies                        adds outages to the outage axis
linear, factors, flow_limits  under dc, short rows take the place of copies
chance, sample_count          the box around wind samples, and how many samples it takes
"""
