"""Lets Ctrl-C end the `coneopf` command quietly while the package is still being imported.

Python imports the package before any code of the command runs, so the package imports this first.
A program that uses coneopf as a library keeps its own handler.
"""

import os
import signal
import sys


def _is_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # the module's name is filled in only once it has been found
        return sys.orig_argv[-len(sys.argv)] in ("coneopf", "-mconeopf")
    script = getattr(sys.modules.get("__main__"), "__file__", None) or ""
    # On Windows the script is an archive that holds a __main__.py.
    return os.path.basename(script.removesuffix("\\__main__.py")) in ("coneopf", "coneopf.exe")


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
