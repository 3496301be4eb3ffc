"""What became of each record of a RAW file, so that none is dropped in silence."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from coneopf.devices.bus import ISOLATED
from coneopf.errors import InputError
from coneopf.io.pypower_case import listed
from coneopf.io.raw.records import Line, RawFile


class Ledger:
    def __init__(self, raw: RawFile) -> None:
        self.raw = raw
        self.counted: Counter[str] = Counter()
        self._remarks: dict[str, list[object]] = defaultdict(list)
        self.buses: dict[int, Line] = {}
        for line in raw.lines("bus"):
            line.code(0, "a bus number", 0, range(2**53))
            if (first := self.buses.setdefault(line.integer(0), line)) is not line:
                raise line.error(f"bus {line.integer(0)} is on line {first.number} already")
        if not self.buses:
            raise raw.header.error("the file has no buses")

    def remark(self, note: str, item: object) -> None:
        """Add an item to the list that takes the place of {} in a note."""
        self._remarks[note].append(item)

    def is_live(self, bus: int) -> bool:
        return bus not in self.buses or self.buses[bus].integer(3, 1) != ISOLATED

    def connects(self, line: Line, buses: Sequence[int], on: bool) -> bool:
        """Whether the record has its buses. If not, it is left out if off, and else an error."""
        missing = [bus for bus in buses if bus not in self.buses]
        if not missing and len(set(buses)) == len(buses):
            return True
        if on and all(map(self.is_live, buses)):
            twice = "two of its ends are on the same bus"
            raise line.error(f"there is no bus {missing[0]}" if missing else twice)
        self.counted[line.section] += 1
        self.remark("Out of service, with a faulty bus number, and left out: line {}.", line.number)
        return False

    def close(self) -> list[str]:
        """The notes, once every record is accounted for."""
        for name, records in self.raw.sections.items():
            if self.counted[name] != len(records):
                raise InputError(
                    f"{self.raw.header.path}: the {name} data has {len(records)} records, "
                    f"but {self.counted[name]} are accounted for"
                )
        return [note.format(listed(items)) for note, items in self._remarks.items()]
