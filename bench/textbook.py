"""`soc` against the textbook bus-injection model of the same relaxation, both through Clarabel.

The textbook model is Jabr's, as PGLib publishes it: w for each bus, wr and wi for each bus pair,
ratings at both ends, angle half-planes and lifted cuts. It goes straight to sparse matrices, with
the flows substituted. Clarabel keeps its defaults, a tolerance of 1e-8 among them, with qdldl.
A time is build plus solve, from a network that is already read.

Each finished case is appended to bench/results/textbook.jsonl, and a second run goes on from there.
"""

import argparse
from types import SimpleNamespace

import clarabel
import numpy as np
from scipy import sparse

import coneopf as co
from bench.common import geometric_mean, pglib_baseline, resumable, show, timed


def times(factor, matrix):
    return sparse.diags_array(factor) @ matrix


def pick(columns, width):
    """The matrix whose rows are these columns' unit vectors."""
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


def stack(rows):
    """Join (matrix, constant) pairs, each of which stands for matrix @ x + constant."""
    constants = [np.broadcast_to(constant, matrix.shape[0]) for matrix, constant in rows]
    return sparse.vstack([matrix for matrix, _ in rows], format="csr"), np.concatenate(constants)


def cones(*sides):
    """One cone for each row of the sides; the first side bounds the norm of the others."""
    matrix, constant = stack(sides)
    order = np.arange(len(constant)).reshape(len(sides), -1).T.ravel()
    return matrix[order], constant[order]


def build(net):
    """Clarabel's arguments, and the scale and offset of its objective."""
    bus, gen, branch, base = net.bus, net.gen, net.branch, net.base_mva
    live = bus.type != 4
    row = np.full(bus.id.max() + 1, -1)
    row[bus.id[live]] = np.arange(n := live.sum())
    running = (gen.status > 0) & (row[gen.bus] >= 0)
    on = (branch.status > 0) & (row[branch.from_bus] >= 0) & (row[branch.to_bus] >= 0)
    f, t, g = row[branch.from_bus[on]], row[branch.to_bus[on]], row[gen.bus[running]]
    keys, pair = np.unique(np.minimum(f, t) * n + np.maximum(f, t), return_inverse=True)
    i, j = np.divmod(keys, n)
    starts = np.cumsum([0, n, len(keys), len(keys), len(g), len(g)])
    w, wr, wi, pg, qg = (pick(np.arange(*starts[k : k + 2]), starts[-1]) for k in range(5))

    y, tap = 1 / (branch.r + 1j * branch.x)[on], np.where(branch.tap == 0, 1, branch.tap)[on]
    turns, own = tap * np.exp(1j * np.deg2rad(branch.shift[on])), np.conj(y + 0.5j * branch.b[on])
    product = wr[pair] + times(np.where(f < t, 1j, -1j), wi[pair])
    s_from = times(own / tap**2, w[f]) - times(y.conj() / turns, product)
    s_to = times(own, w[t]) - times(np.conj(y / turns), product.conj())
    net_power = pick(g, n).T @ (pg + 1j * qg) - times((bus.gs - 1j * bus.bs)[live] / base, w)
    net_power = (net_power - pick(f, n).T @ s_from - pick(t, n).T @ s_to).tocsr()
    zero = [(net_power.real, -bus.pd[live] / base), (net_power.imag, -bus.qd[live] / base)]

    vmin, vmax, nonneg = bus.vmin[live], bus.vmax[live], []
    for x, low, high in (
        (w, vmin**2, vmax**2),
        (pg, gen.pmin[running] / base, gen.pmax[running] / base),
        (qg, gen.qmin[running] / base, gen.qmax[running] / base),
    ):
        fixed = low == high
        zero.append((x[fixed], -low[fixed]))
        for sign, limit in ((1, low), (-1, high)):
            kept = ~fixed & np.isfinite(limit)
            nonneg.append((sign * x[kept], -sign * limit[kept]))

    angmin, angmax = np.deg2rad(branch.angmin[on]), np.deg2rad(branch.angmax[on])
    low, high = np.full(len(keys), -np.inf), np.full(len(keys), np.inf)
    np.maximum.at(low, pair, np.where(f < t, angmin, -angmax))
    np.minimum.at(high, pair, np.where(f < t, angmax, -angmin))
    if not (np.abs([low, high]) < np.pi / 2).all():
        raise ValueError("the textbook model needs angle limits within 90 degrees, as in PGLib")
    nonneg += [(wi - times(np.tan(low), wr), 0.0), (times(np.tan(high), wr) - wi, 0.0)]
    middle, d = (high + low) / 2, np.cos((high - low) / 2)
    si, sj, spread = (vmin + vmax)[i], (vmin + vmax)[j], vmin[i] * vmin[j] - vmax[i] * vmax[j]
    along = times(si * sj * np.cos(middle), wr) + times(si * sj * np.sin(middle), wi)
    for v, sign in ((vmax, 1), (vmin, -1)):
        cut = along - times(v[j] * d * sj, w[i]) - times(v[i] * d * si, w[j])
        nonneg.append((cut, -sign * v[i] * v[j] * d * spread))

    rate = branch.rate_a[on] / base
    rated = (rate > 0) & np.isfinite(rate)
    radius = (sparse.csr_array((rated.sum(), starts[-1])), rate[rated])
    conic = [cones(*((side, 0.0) for side in (w[i] + w[j], 2 * wr, 2 * wi, w[i] - w[j])))]
    conic += [cones(radius, (s[rated].real, 0.0), (s[rated].imag, 0.0)) for s in (s_from, s_to)]

    zero, nonneg = stack(zero), stack(nonneg)
    matrix, b = stack([zero, nonneg, *conic])
    matrix.eliminate_zeros()
    kinds = [clarabel.ZeroConeT(len(zero[1])), clarabel.NonnegativeConeT(len(nonneg[1]))]
    kinds += [clarabel.SecondOrderConeT(4)] * len(keys)
    kinds += [clarabel.SecondOrderConeT(3)] * (2 * rated.sum())
    c1, c2 = gen.c1[running] * base, gen.c2[running] * base**2
    scale = np.abs(c1).max() or 1.0
    P, c = pg.T @ times(2 * c2 / scale, pg), c1 / scale @ pg
    arguments = (as_lists(P), c.tolist(), as_lists(-matrix), b.tolist(), kinds)
    return arguments, scale, gen.c0[running].sum()


def as_lists(matrix):
    """Clarabel reads lists faster than arrays, and coneopf makes use of that too."""
    matrix = matrix.tocsc()
    matrix.sum_duplicates()
    parts = {name: getattr(matrix, name).tolist() for name in ("data", "indices", "indptr")}
    return SimpleNamespace(shape=matrix.shape, has_canonical_format=True, **parts)


def solve_textbook(net):
    arguments, scale, offset = build(net)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    answer = clarabel.DefaultSolver(*arguments, settings).solve()
    return str(answer.status), answer.iterations, answer.obj_val * scale + offset


def measure(case):
    net = co.read(f"pglib_opf_{case}")
    theirs, (status, iterations, objective) = timed(lambda: solve_textbook(net))
    ours, sol = timed(lambda: co.compile(net, "soc").solve("clarabel"))
    return {
        "buses": len(net.bus),
        "textbook s": theirs,
        "coneopf s": ours,
        "speed-up": theirs / ours,
        "textbook iterations": iterations,
        "coneopf iterations": sol.iterations,
        "textbook status": status,
        "coneopf status": sol.status,
        "objective difference": objective / sol.objective - 1,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cases",
        nargs="+",
        metavar="CASE",
        help="such as case118_ieee (default: the typical cases of 1,000 to 10,000 buses)",
    )
    baseline = pglib_baseline()
    typical = [c for c, p in baseline.items() if "__" not in c and 1000 <= p.buses <= 10000]
    cases = parser.parse_args().cases or typical
    if unknown := [case for case in cases if case not in baseline]:
        parser.error(f"not in PGLib: {', '.join(unknown)}")
    measure("case14_ieee")  # loads the compiled kernels
    rows = resumable("textbook", cases, measure)
    show("Build plus solve; the objective difference is textbook / coneopf - 1", rows)
    # A solve that gives up is timed too, so the cases that both solve get a mean of their own.
    both = [r for r in rows if (r["textbook status"], r["coneopf status"]) == ("Solved", "optimal")]
    print()
    for title, chosen in (("cases", rows), ("cases that both solve", both)):
        if chosen:
            mean = geometric_mean([row["speed-up"] for row in chosen])
            print(f"Geometric mean speed-up over {len(chosen)} {title}: {mean:.2f}")


if __name__ == "__main__":
    main()
