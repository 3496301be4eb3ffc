"""The `coneopf` command. Each subcommand is a module with `configure` and `run`."""

from coneopf.cli.entry import main

__all__ = ["main"]
