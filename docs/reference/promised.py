"""Limit the generated reference to the names that `tests/released/api.txt` promises."""

from pathlib import Path

import griffe

LINES = (Path(__file__).parents[2] / "tests/released/api.txt").read_text().splitlines()
NAMES = [line.partition("(")[0].split(".") for line in LINES]
MEMBERS = {(name[-2], name[-1]) for name in NAMES if len(name) > 1}
# The classes that users build are the ones that are listed with their arguments.
BUILT = {name[-1] for name, line in zip(NAMES, LINES, strict=True) if "(" in line}
# Their members are promised through the classes that inherit them.
BASES = {"ConvexBlock": "Block", "Results": "Solution"}


class Promised(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        owner = BASES.get(cls.name, cls.name)
        for name, member in list(cls.members.items()):
            if name == "__init__":
                shown = cls.name in BUILT
            else:  # a field without a docstring is explained in that of its class
                shown = (owner, name) in MEMBERS and member.has_docstring
            if not shown:
                cls.del_member(name)
