"""Named lists of cases."""

_SMALL = "14_ieee 30_ieee 57_ieee 89_pegase 118_ieee 300_ieee"
_MEDIUM = "500_goc 793_goc 1354_pegase 2000_goc 2383wp_k 2869_pegase"

SUITES = {
    "demo": ["demo"],
    "pglib-small": [f"pglib_opf_case{name}" for name in _SMALL.split()],
    "pglib-3000": [f"pglib_opf_case{name}" for name in f"{_SMALL} {_MEDIUM}".split()],
}
