"""A dual simplex method for many small linear programs that differ in what is switched off.

`separable` restates the program as bounded quantities with cost curves, and `anchor` solves it with
everything switched on. `samples` states each sample as new bounds, and `pivots` solves it from the
anchor's basis. The lanes take a sample that is infeasible, needs too many pivots, or differs in
more than its bounds.
"""
