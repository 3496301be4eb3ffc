"""How to install what is missing."""

import re


def install_advice(extra: str) -> str:
    """Names the extra's own packages first, since that needs no checkout."""
    from importlib import metadata  # slow to import

    try:
        requirements = metadata.requires("coneopf") or []
    except metadata.PackageNotFoundError:
        requirements = []
    pattern = re.compile(rf"(.*); *extra == ['\"]{extra}['\"]")
    packages = [f'"{found[1]}"' for found in map(pattern.fullmatch, requirements) if found]
    anywhere = f"`pip install {' '.join(packages)}`, or " if packages else ""
    return f'run {anywhere}in a checkout of coneopf `pip install ".[{extra}]"`'
