"""One module for each kind of equipment. Importing this package registers them all."""

from importlib import import_module

from coneopf.compiler.device import register_device

# Each comes after those whose tables and variables it uses.
_MODULES = """
    bus branch loops cliques commitment gen cost_curve wind pool storage hvdc lcc
    dc_bus dc_branch dc_gen vsc statcom svc reserve recourse
"""

for _name in _MODULES.split():
    register_device(import_module(f"{__name__}.{_name}").DEVICE)
