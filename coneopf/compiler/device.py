"""What a device declares, and the registry that the compiler reads."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from coneopf.errors import InputError
from coneopf.network.schema import SCHEMAS, Array, Schema

if TYPE_CHECKING:
    from coneopf.compiler.block import Block
    from coneopf.compiler.point import Point

# (balance, its rows, per-unit power into them)
Injection = tuple[str, Array, Array]


@dataclass(frozen=True)
class Output:
    """A result that is not simply a variable or an expression named by `Block.define`."""

    unit: str
    compute: Callable[["Point"], Array]


@dataclass(frozen=True)
class Device:
    """One kind of equipment. `stamp` runs whenever its table has rows.

    `exact` gives the device's injections by its exact equations, if the stamped ones only relax
    or approximate them. `sol.check()` also reads outputs named `cone_gap`, `p_fictitious`,
    `q_fictitious`, `p_mismatch` and `q_mismatch`.
    """

    name: str
    stamp: Callable[["Block"], None]
    schema: Schema | None = None
    outputs: Mapping[str, Output] = field(default_factory=dict)
    exact: Callable[["Point"], Iterable[Injection]] | None = None
    # Raises an error for what is wrong only in a finished network, and not while it is built.
    verify: Callable[["Block"], None] | None = None


# In stamping order: a device comes after those whose variables it uses.
DEVICES: dict[str, Device] = {}


def register_device(device: Device) -> None:
    if device.name in DEVICES:
        raise InputError(f"a device named {device.name!r} is already registered")
    DEVICES[device.name] = device
    if device.schema:
        SCHEMAS[device.schema.name] = device.schema
