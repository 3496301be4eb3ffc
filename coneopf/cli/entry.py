"""Run one subcommand, and turn whatever stops it into a message and an exit status."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout

from coneopf.cli.output import ExitStatus, Report, as_json, write
from coneopf.cli.parser import build_parser
from coneopf.errors import ConeOPFError
from coneopf.papers import NotSolvedError


def main(argv: Sequence[str] | None = None) -> int:
    """Run `coneopf` with these arguments, or else the process's, and return the exit status."""
    owns_process = argv is None
    try:
        if owns_process:
            gc.freeze()  # What the imports made is never garbage.
        with _immediate_interrupt():
            return _run(sys.argv[1:] if argv is None else list(argv))
    except BrokenPipeError:
        # Python flushes again on its way out, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return ExitStatus.CLOSED_PIPE
    finally:
        if owns_process:
            gc.freeze()  # Collecting numba's objects at exit takes longer than most solves.


def _run(argv: list[str]) -> int:
    try:
        arguments = build_parser().parse_args(argv)
        # Solvers print some warnings however quiet they are told to be.
        with redirect_stdout(sys.stderr):
            report: Report = arguments.run(arguments)
    except SystemExit as stop:  # after --help or --version
        write("", sys.stdout, end="")
        return int(stop.code or 0)
    except ConeOPFError as error:
        # The arguments may be what is wrong, so the parser cannot be asked about --json.
        if "--json" in argv:
            write(
                as_json({"status": "error", "objective": None, "message": str(error)}), sys.stdout
            )
        else:
            write(f"coneopf: error: {error}", sys.stderr)
        return ExitStatus.NOT_SOLVED if isinstance(error, NotSolvedError) else ExitStatus.BAD_INPUT
    write(report.text, sys.stdout)
    return report.exit_status


@contextmanager
def _immediate_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the process. Python's own handler would wait for the solver to return."""
    is_main = threading.current_thread() is threading.main_thread()
    replace = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if replace:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if replace:
            signal.signal(signal.SIGINT, signal.default_int_handler)
