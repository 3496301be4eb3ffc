"""One module for each kind of equipment. Importing this package registers them all."""

from coneopf.compiler.device import register_device
from coneopf.devices import branch, bus, cost_curve, gen, hvdc, loops, recourse, wind

for _module in (bus, branch, loops, gen, cost_curve, wind, hvdc, recourse):
    register_device(_module.DEVICE)
