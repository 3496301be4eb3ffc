"""Run one subcommand, and turn whatever stops it into a message and an exit status."""

import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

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
    finally:
        if owns_process:
            gc.freeze()  # Collecting numba's objects at exit takes longer than most solves.


def _run(argv: list[str]) -> int:
    try:
        report = _report(argv)
    except (ConeOPFError, MemoryError) as error:
        message = _out_of_memory(error) if isinstance(error, MemoryError) else str(error)
        unsolved = isinstance(error, NotSolvedError)
        status = ExitStatus.NOT_SOLVED if unsolved else ExitStatus.BAD_INPUT
        # The arguments may be what is wrong, so the parser cannot be asked about --json.
        if "--json" not in argv:
            _complain(message)
            return status
        report = Report(as_json({"status": "error", "objective": None, "message": message}), status)
    return _print(report)


def _report(argv: list[str]) -> Report:
    try:
        with redirect_stdout(io.StringIO()) as shown:  # argparse would hide a failed write
            arguments = build_parser().parse_args(argv)
    except SystemExit:  # after --help or --version
        return Report(shown.getvalue().removesuffix("\n"))
    # Solvers print some warnings however quiet they are told to be.
    with redirect_stdout(sys.stderr):
        report: Report = arguments.run(arguments)
    return report


def _out_of_memory(error: MemoryError) -> str:
    detail = f" ({error})" if str(error) else ""
    return (
        f"out of memory{detail}; use fewer scenarios, periods or samples, "
        'method = "benders" for scenarios, or parquet = true for samples'
    )


def _print(report: Report) -> int:
    if sys.stdout is None:
        _complain("standard output is closed")
        return ExitStatus.BAD_INPUT
    try:
        write(report.text, sys.stdout)
    except OSError as error:
        _abandon(sys.stdout)
        if isinstance(error, BrokenPipeError):
            return ExitStatus.CLOSED_PIPE
        _complain(f"standard output cannot be written: {error.strerror or error}")
        return ExitStatus.BAD_INPUT
    return report.exit_status


def _complain(message: str) -> None:
    """If standard error is lost too, the exit status is all that can still be said."""
    if sys.stderr is not None:
        try:
            write(f"coneopf: error: {message}", sys.stderr)
        except OSError:
            _abandon(sys.stderr)


def _abandon(stream: TextIO) -> None:
    """Python flushes again on its way out, and would complain of the same fault."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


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
