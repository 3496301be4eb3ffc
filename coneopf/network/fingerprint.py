"""Hashes of inputs. Stored files hold them, so the same inputs must give the same hash for good."""

import hashlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from coneopf.network.network import Network
from coneopf.network.table import stated_columns

# No result depends on these columns, and stored hashes leave them out.
# A problem that does use one must add it to its own fingerprint.
_NOT_HASHED = frozenset(("bus.x", "bus.y", "gen.name", "gen.type", "gen.fuel"))
# The same holds for these, unless a generator is committable.
_SWITCHING_COSTS = frozenset(("gen.startup_cost", "gen.shutdown_cost"))
# Of the built-in tables' names, stored hashes include only those of buses.
_NAMED_TABLES = "branch wind pool storage hvdc lcc dc_branch dc_gen vsc statcom svc"
_NOT_HASHED |= {f"{table}.name" for table in _NAMED_TABLES.split()}


def fingerprint(named: Mapping[str, ArrayLike]) -> str:
    """A SHA-256 that depends on neither the names' order nor the types of the numbers."""
    total = hashlib.sha256()
    for name in sorted(named):
        values = np.asarray(named[name])
        total.update(f"{name} {values.shape}".encode())
        if values.dtype.kind == "U":
            total.update(ascii(values.tolist()).encode())
        else:
            total.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())
    return total.hexdigest()


def network_fingerprint(network: Network) -> str:
    """Columns that hold only defaults are left out, so that a new column changes nothing."""
    skipped = _NOT_HASHED if network["gen.committable"].any() else _NOT_HASHED | _SWITCHING_COSTS
    columns = {
        f"{table}.{name}": values
        for table in network.tables
        for name, values in stated_columns(getattr(network, table)).items()
        if f"{table}.{name}" not in skipped
    }
    return fingerprint({"base_mva": network.base_mva, **columns})
