"""Newton power flows from the set-points of a solved point: one, or many in SIMD lanes.

Samples start from the solution's own power flow, and a step is halved until the mismatch falls. The
Jacobian has a 2x2 block for each bus and branch end, and is eliminated in one minimum-degree order
without pivoting. Outages change its values, not its pattern. Only a branch without impedance that
opens or closes needs a new order, since it joins two buses into one node.

Samples that differ only in their injections first try the chord method, and start again with
Newton's if that is slow. DC grids take a Newton step between two solves of the AC side.
"""
