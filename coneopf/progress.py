"""Progress bars on standard error."""

from typing import Any


def progress_bar(wanted: bool | None, **options: Any) -> Any:
    """None shows it only on a terminal, and only once the work has taken a second."""
    from tqdm import tqdm  # slow to import

    hidden = None if wanted is None else not wanted
    return tqdm(disable=hidden, delay=0 if wanted else 1, **options)
