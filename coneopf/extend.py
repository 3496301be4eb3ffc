"""What it takes to register a device from outside the package."""

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Output, Role, register_device
from coneopf.compiler.handover import Handover
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.network.schema import STATUS, Column, Schema, limits, reference

__all__ = [
    "P_BALANCE",
    "Q_BALANCE",
    "STATUS",
    "Block",
    "Column",
    "Device",
    "Handover",
    "Output",
    "Role",
    "Schema",
    "limits",
    "reference",
    "register_device",
]
