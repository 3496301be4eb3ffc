"""Results as files that record where they came from."""

from coneopf.io.provenance import provenance
from coneopf.output.files import write_results
from coneopf.output.parquet import solve_to_parquet

__all__ = ["provenance", "solve_to_parquet", "write_results"]
