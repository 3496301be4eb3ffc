"""Imports optional packages, or says how to install them."""

from importlib import import_module
from typing import Any

from coneopf.errors import UnavailableError
from coneopf_backends.advice import install_advice


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise UnavailableError(
            f"this needs {module.partition('.')[0]}, which cannot be imported ({error}); "
            f"to get it, {install_advice(extra)}"
        ) from error
