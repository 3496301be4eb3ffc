"""DC lines and FACTS devices, held at the file's schedules.

They become `hvdc`, `vsc` and `branch` rows, which every formulation can represent; `lcc` and
`statcom` would refuse the dc formulation.

Line-commutated links are solved once, by the bridge equations with overlap, at the stored AC
voltages and taps. A converter at its least angle lowers the DC voltage, and on two-terminal lines
DELTI and VCMOD then apply. Taps that cannot give half the scheduled voltage are taken to move. The
reactive power drawn there is a converter's lower limit, and its upper limit is the least draw that
its angle, tap and bus voltage limits allow. DC voltages may move 10% from their schedule.
"""

from coneopf.io.pypower_case import listed
from coneopf.io.raw.facts import add_facts
from coneopf.io.raw.lcc_lines import add_two_terminal
from coneopf.io.raw.link_rows import LinkRows
from coneopf.io.raw.multi_terminal import add_multi_terminal
from coneopf.io.raw.records import RawFile
from coneopf.io.raw.vsc_lines import add_vsc_line
from coneopf.network.network import Network

# Each adds the rows of one record, and says whether it is in service.
_ADDERS = {
    "two-terminal DC": add_two_terminal,
    "VSC line": add_vsc_line,
    "multi-terminal DC": add_multi_terminal,
    "FACTS": add_facts,
}


def add_links(network: Network, raw: RawFile) -> tuple[Network, list[str], dict[str, int]]:
    """The network with its links, notes, and each section's records carried over or noted."""
    if not any(raw.sections[section] for section in _ADDERS):
        return network, [], dict.fromkeys(_ADDERS, 0)
    rows, counts = LinkRows(network, raw.version), dict.fromkeys(_ADDERS, 0)
    for section, add in _ADDERS.items():
        for record in raw.sections[section]:
            if not add(rows, record):
                rows.note(record[0], f"Blocked or out of service, and left out: {section} {{}}.")
            counts[section] += 1
    notes = [text.format(listed(names)) for text, names in rows.notes.items()]
    return rows.joined(), notes, counts
