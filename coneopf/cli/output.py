"""What the subcommands share: their reports, exit statuses and JSON."""

import argparse
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple, TextIO

from coneopf.display import plain
from coneopf.io.json_text import json_text
from coneopf.output.documents import FORMAT_VERSION
from coneopf_backends import Status


class ExitStatus(IntEnum):
    SOLVED = 0
    NOT_SOLVED = 1
    BAD_INPUT = 2
    CLOSED_PIPE = 141  # what a shell reports for SIGPIPE

    @classmethod
    def of(cls, status: Status) -> "ExitStatus":
        return cls.SOLVED if status is Status.OPTIMAL else cls.NOT_SOLVED


class Report(NamedTuple):
    """What a subcommand has to say."""

    text: str
    exit_status: ExitStatus = ExitStatus.SOLVED


def write(text: str, stream: TextIO) -> None:
    text = "\n".join(plain(line) for line in text.split("\n"))
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
    stream.flush()


def as_json(document: Mapping[str, object]) -> str:
    return json_text({"format_version": FORMAT_VERSION, **document})


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite existing files")


def notes_text(notes: Iterable[str]) -> str:
    return "\n".join(f"Note: {plain(note)}" for note in notes)


def paragraphs(*sections: object) -> str:
    return "\n\n".join(
        str(section) for section in sections if section is not None and section != ""
    )
