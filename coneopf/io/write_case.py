"""Write a solved case as the text of a MATPOWER file."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from coneopf.errors import InputError
from coneopf.io.atomic import replacing, require_free
from coneopf.io.solved_case import solved_case
from coneopf.io.solved_dc_grids import Lookup
from coneopf.network.network import Network
from coneopf.network.schema import Array

_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin lam_P lam_Q mu_Vmax mu_Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf mu_Pmax mu_Pmin mu_Qmax mu_Qmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax Pf Qf Pt Qt "
    "mu_Sf mu_St mu_angmin mu_angmax",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1 "
    "mu_Pmin mu_Pmax mu_QminF mu_QmaxF mu_QminT mu_QmaxT",
    **dict.fromkeys(("gencost", "dclinecost"), "model startup shutdown n values"),
    "bus_coord": "x y",
}


def require_writable_case(path: Path, net: Network) -> None:
    """Fail before the solve if the format has no place for this network."""
    _require_suffix(path)
    solved_case(net, lambda name: np.zeros(len(getattr(net, name.partition(".")[0]))))


def _require_suffix(path: Path) -> None:
    if path.suffix != ".m":
        raise InputError(f"{path}: a MATPOWER file must end in .m")


def write_case(
    path: Path, net: Network, result: Lookup, remarks: Sequence[str], overwrite: bool
) -> None:
    _require_suffix(path)
    require_free(path, overwrite)
    case = solved_case(net, result)
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"[^A-Za-z0-9_]", "_", path.stem))
    lines = [f"function mpc = {function}"]
    lines += [f"% {_one_line(remark)}" for remark in (*remarks, *case.remarks)]
    lines += ["", "mpc.version = '2';"]
    lines += [f"mpc.{name} = {_number(value)};" for name, value in case.numbers.items()]
    for name, table in case.tables.items():
        lines += _table(name, ["%", *_HEADINGS[name].split()], table)
    for name, columns in case.named_tables.items():
        lines += _table(name, ["%column_names%", *columns], np.column_stack([*columns.values()]))
    farms = len(net.wind)
    for name, own, of_farms in (
        ("bus_name", net.bus.name, []),
        ("gen_name", net.gen.name, [""] * farms),
        ("gentype", net.gen.type, ["WT"] * farms),
        ("genfuel", net.gen.fuel, ["wind"] * farms),
    ):
        if any(own):
            quoted = (_one_line(label).replace("'", "''") for label in (*own, *of_farms))
            lines += ["", f"mpc.{name} = {{", *(f"\t'{label}';" for label in quoted), "};"]
    with replacing(path) as file:
        file.write("\n".join([*lines, ""]).encode())


def _table(name: str, heading: Sequence[str], table: Array) -> list[str]:
    rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist())
    return ["", "\t".join(heading), f"mpc.{name} = [", *rows, "];"]


def _number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(value + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _one_line(text: str) -> str:
    """After a line break, MATLAB would run the rest of a name as code."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
