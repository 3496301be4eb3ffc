"""Errors for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches

from coneopf_backends.errors import SettingsError


def unknown_name(kind: str, name: object, known: Iterable[str], advice: str = "") -> SettingsError:
    """An error that suggests the nearest of the `known` names."""
    nearest = get_close_matches(str(name).lower(), list(known), n=1)
    suggestion = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return SettingsError(f"unknown {kind} {name!r}.{suggestion} {advice}".rstrip())
