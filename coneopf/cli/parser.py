"""The argument parser, assembled from the subcommands."""

import argparse
from typing import NoReturn

from coneopf.cli import bench, export, reproduce, run, solve
from coneopf.errors import InputError
from coneopf.io.provenance import package_version

COMMANDS = {"solve": solve, "run": run, "export": export, "reproduce": reproduce, "bench": bench}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Report a wrong argument like any other bad input, so that it too can be JSON."""
        raise InputError(f"{message}; see `{self.prog} --help`")


class _Version(argparse.Action):
    """Looks the version up only when asked, because that slows start-up."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        print(f"coneopf {package_version('coneopf')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="coneopf",
        description="Conic optimal power flow. Start with `coneopf solve demo`.",
        epilog="Exit status: 0 solved, 1 not solved, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name, help=module.SUMMARY, description=module.SUMMARY, allow_abbrev=False
        )
        module.configure(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
        command.set_defaults(run=module.run)
    return parser
