"""Measure every timing of the manual in one run, and write the benchmarks page's tables and chart.

Each part has a process of its own. A finished part is appended to bench/results/timings.jsonl, and
a second run goes on from there; delete that file to start afresh.
"""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from bench.common import resumable
from bench.publish import publish
from bench.timings import PARTS, Timing, rows_of


def measure(name, folder):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        rows = pool.submit(rows_of, name, folder).result()
    print(*rows, sep="\n", flush=True)
    return {"rows": rows}


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("folder", type=Path, help="RTS-GMLC's case file and tables")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="measure these; write no page")
    run = parser.parse_args()
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "RAYON")})
    os.environ["POLARS_MAX_THREADS"] = "1"
    parts = resumable("timings", run.only or PARTS, lambda name: measure(name, run.folder))
    if not run.only:
        publish([Timing(*row) for part in parts for row in part["rows"]])


if __name__ == "__main__":
    main()
