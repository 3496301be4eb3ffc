"""Published studies, computed with the public API alone.

To add one, write a module that defines a `Paper`, whose function returns `Table`s of `Row`s, and
list it in `PAPERS`. Assumed data go in the tables' notes. A second function, `reproduce_large`,
serves `--large`.
"""

from coneopf.papers import mtdc_benders, multiperiod_lcc, probabilistic_scopf, vsc_acdc, wind_loss
from coneopf.papers.paper import NotSolvedError, Paper, Row, Table

PAPERS: dict[str, Paper] = {
    paper.name: paper
    for paper in (
        wind_loss.PAPER,
        vsc_acdc.PAPER,
        mtdc_benders.PAPER,
        multiperiod_lcc.PAPER,
        probabilistic_scopf.PAPER,
    )
}

__all__ = ["PAPERS", "NotSolvedError", "Paper", "Row", "Table"]
