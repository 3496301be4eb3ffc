"""Adequacy samples of RTS-GMLC under dc, against a HiGHS loop that is updated in place.

    python -m bench.adequacy FOLDER [--samples 100000] [--subset 5000] [--load 1.0]

Both sides run on one core. Ours is the whole call: drawing, compiling, solving and the report.
The loop is timed on the first samples only, without its set-up.
"""

import argparse
import csv
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

import coneopf as co
from bench.common import first, show, timed

SHED_COST, HOURS_A_YEAR = 1e4, 8760


def _rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def rts_with_outage_rates(folder, load=1.0):
    """The case file's peak hour with its own units, limits and costs, and the tables' rates."""
    net = co.read(folder / "RTS_GMLC.m")
    rate = {unit["GEN UID"]: float(unit["FOR"]) for unit in _rows(folder / "gen.csv")}
    lines = _rows(folder / "branch.csv")
    ends = [[int(line[end]) for line in lines] for end in ("From Bus", "To Bus")]
    assert np.array_equal(ends, [net.branch.from_bus, net.branch.to_bus])
    hours_out = np.array([float(line["Perm OutRate"]) * float(line["Duration"]) for line in lines])
    return net.set(
        {
            "gen.outage_rate": [rate[name] for name in net.gen.name],
            "branch.outage_rate": hours_out / HOURS_A_YEAR,
            "bus.pd": load * net.bus.pd,
        }
    )


class HighsLoop:
    """The same study as a linear program in MW, of which each sample changes only bounds.

    Each segment of a cost curve is a bounded column, so that there is no row but the buses'
    balances and the lines' laws. A line that is out has no flow, and a free law.
    """

    def __init__(self, net):
        gen, line, link, point = net.gen, net.branch, net.hvdc, net.cost_point
        assert not (link.loss0.any())
        assert not (link.loss1.any())
        assert not (line.shift.any())
        assert not (net.bus.gs.any())
        buses, lines, on = len(net.bus), len(line), np.flatnonzero(gen.status)
        ends = np.flatnonzero((np.diff(point.gen) == 0) & (gen.status[point.gen[1:]] > 0))
        starts = np.searchsorted(point.gen, on)
        assert np.allclose(point.power[starts], gen.pmin[on])
        width = np.diff(np.minimum(point.power, gen.pmax[point.gen]))[ends]
        slope = np.diff(point.cost)[ends] / np.diff(point.power)[ends]
        self.owner = np.r_[on, point.gen[ends]]

        def at(ids):
            return sparse.csc_array(net.bus.id[:, None] == ids, dtype=float)

        across, each = at(line.from_bus) - at(line.to_bus), sparse.eye_array(buses)
        susceptance = net.base_mva / (line.x * np.where(line.tap == 0, 1.0, line.tap))
        law = sparse.diags_array(-susceptance) @ across.T
        balance = [at(gen.bus[self.owner]), -across, each, -at(np.unique(gen.bus))]
        A = sparse.block_array(
            [
                [*balance, at(link.to_bus) - at(link.from_bus), None],
                [None, sparse.eye_array(lines), None, None, None, law],
            ],
            format="csc",
        )
        reach = np.where(net.bus.type == 3, 0.0, np.inf)
        columns = [  # cost, lower bound, upper bound
            (point.cost[starts] / gen.pmin[on].clip(1e-9), gen.pmin[on], gen.pmin[on]),
            (slope, 0.0, width),
            (0.0, -line.rate_a, line.rate_a),
            (SHED_COST, 0.0, net.bus.pd),
            (SHED_COST, 0.0, np.full(balance[3].shape[1], np.inf)),
            (0.0, link.pmin, link.pmax),
            (0.0, -reach, reach),
        ]
        cost, self.lower, self.upper = np.hstack([np.broadcast_arrays(*c) for c in columns])
        self.buses, self.switched = buses, len(self.owner) + lines
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = A.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = cost, self.lower, self.upper
        lp.row_lower_ = lp.row_upper_ = np.r_[net.bus.pd, np.zeros(lines)]
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
        self.highs = highspy.Highs()
        for option in (("output_flag", False), ("threads", 1), ("solver", "simplex")):
            self.highs.setOptionValue(*option)
        self.highs.passModel(lp)
        self.highs.run()

    def solve(self, outages):
        """Each sample's cost and total shed. Every solve starts from the last one's basis."""
        highs, units = self.highs, len(self.owner)
        states = np.hstack([outages["gen.status"][:, self.owner], outages["branch.status"]])
        cost, shed = np.empty((2, len(states)))
        before = np.ones(self.switched)
        for sample, on in enumerate(states):
            moved = np.flatnonzero(on != before).astype(np.int32)
            low, high = self.lower[moved] * on[moved], self.upper[moved] * on[moved]
            highs.changeColsBounds(len(moved), moved, low, high)
            for column in moved[moved >= units].tolist():
                room = 0.0 if on[column] else np.inf
                highs.changeRowBounds(self.buses + column - units, -room, room)
            highs.run()
            assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            cost[sample], before = highs.getObjectiveValue(), on
            shed[sample] = sum(highs.getSolution().col_value[self.switched :][: self.buses])
        return cost, shed


def study(net, count):
    outages = co.sample_outages(net, count, seed=1)
    runs = co.compile(net, "dc", shed_cost=SHED_COST).solve_many(outages, keep=["bus.shed"])
    return outages, runs, runs.adequacy()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=100_000)
    parser.add_argument("--subset", type=int, default=5000, help="samples for the HiGHS loop")
    parser.add_argument("--load", type=float, default=1.0, help="a factor on the peak load")
    args = parser.parse_args()
    net, subset = rts_with_outage_rates(args.folder, args.load), min(args.subset, args.samples)
    study(net, 100)  # loads the kernels
    ours, (outages, runs, report) = timed(lambda: study(net, args.samples))
    loop = HighsLoop(net)
    theirs, (cost, shed) = timed(lambda: loop.solve(first(outages, subset)))
    print(f"{runs}\n\n{report}")
    row = {
        "samples": args.samples,
        "coneopf, s": ours,
        "coneopf, us each": 1e6 * ours / args.samples,
        "HiGHS loop, us each": 1e6 * theirs / subset,
        "ratio": theirs / subset / (ours / args.samples),
        "cost differs by": np.abs(runs.objective[:subset] / cost - 1).max(),
        "shed differs by, MW": np.abs(runs.bus.shed[:subset].sum(axis=1) - shed).max(),
    }
    show("Adequacy of RTS-GMLC under dc", [row])
    assert row["cost differs by"] < 1e-6
    assert row["shed differs by, MW"] < 1e-3


if __name__ == "__main__":
    main()
