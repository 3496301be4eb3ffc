"""What a device declares, and the registry that the compiler reads."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from coneopf.compiler.affine import Affine, Value
from coneopf.compiler.block import Block
from coneopf.compiler.bounds import VariableBounds
from coneopf.compiler.handover import Handover
from coneopf.errors import InputError, unknown
from coneopf.network.inputs import TableView
from coneopf.network.schema import SCHEMAS, Array, Schema

# (balance, its rows, per-unit power into them)
Injection = tuple[str, Array, Array]
# (input column, a mask of its rows, the value that they take)
Change = tuple[str, Array, float]
# (input column, a mask, the values that it takes there); both broadcast to (scenarios, rows)
Carry = tuple[str, Array | bool, Array]
Switch = Callable[[Block], tuple[Affine, Array, Value] | None]
RoleKind = Literal["held", "free", "agc", "droop"]


@dataclass(frozen=True)
class Output:
    """An output is a result that is neither a variable nor named by `Block.define`.

    Args:
        unit: Its engineering unit.
        compute: A function of the solved point, which is in per unit.
        listed: False for one that is given when asked for, but left out of lists and files.

    Examples:
        >>> doubled = Output("MW", lambda point: 2 * point["gen.pg"])
    """

    unit: str
    compute: Callable[[Any], Array]
    listed: bool = True


@dataclass(frozen=True)
class Role:
    """Say what a variable does after an outage.

    It is "held" or "free", or shares the mismatch of its AC island ("agc") or DC grid ("droop").
    `weight` gives each row's share from the table before and after the outage, with nan for a row
    that is then free. `corrective` is the name by which users may set the variable free.
    Where a variable decides whether a row runs at all, `switch` gives that 0 or 1, a mask of those
    rows, and how far each row can move in per unit.

    Args:
        kind: "held", "free", "agc" or "droop".

    Examples:
        >>> held = Role("held", corrective="market.p")
        >>> sharing = Role("agc", weight=lambda before, after: before.pmax)
    """

    kind: RoleKind = "held"
    corrective: str = ""
    weight: Callable[[TableView, TableView], Array] | None = None
    switch: Switch | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(RoleKind):
            raise unknown("role", self.kind, get_args(RoleKind))
        if (self.kind in ("agc", "droop")) != (self.weight is not None):
            raise InputError('the roles "agc" and "droop" need a weight, and the others take none')


@dataclass(frozen=True)
class Device:
    """Declare one kind of equipment. `stamp` runs whenever its table has rows.

    `exact` gives the device's injections by its exact equations, if the stamped ones only relax
    or approximate them. `sol.check()` also reads outputs named `cone_gap`, `p_fictitious`,
    `q_fictitious`, `p_mismatch` and `q_mismatch`.

    Args:
        name: A name that no other device has. Its table, if it has one, has the same name.
        schema: Its table, if it has one.
        outputs: Further results, each an `Output`, by name.
        verify: A function that raises an error for what is wrong only in a finished network.
        roles: A `Role` by variable. Without one, a variable in MW is held after an outage, and any
            other is free.
        consequences: A function of the table before and after an outage, which yields the further
            changes that it brings.
        bounds: A function that yields ranges of its variables that hold an optimum, but that no
            chain of single rows implies.
        carry: A function of a `Handover`, which yields the inputs that the next window of a rolling
            horizon starts from.

    Examples:
        >>> def stamp(block):
        ...     pump = block.table("pump")
        ...     p = block.variable("pump.p", pump.in_service(), "MW")
        ...     block.between("pump.p", 0.0, p, pump.pmax / block.base_mva, pump.in_service())
        ...     block.inject(P_BALANCE, pump.rows_of("bus"), -p)
        >>> schema = Schema("pump", (reference("bus", "bus"), Column("pmax", "MW"), STATUS))
        >>> register_device(Device("pump", stamp, schema))
        >>> co.compile(co.read("demo").add("pump", bus=3, pmax=5)).solve().pump.p.shape
        (1,)
    """

    name: str
    stamp: Callable[[Block], None]
    schema: Schema | None = None
    outputs: Mapping[str, Output] = field(default_factory=dict)
    exact: Callable[[Any], Iterable[Injection]] | None = None
    verify: Callable[[Block], None] | None = None
    roles: Mapping[str, Role] = field(default_factory=dict)
    consequences: Callable[[TableView, TableView], Iterable[Change]] | None = None
    bounds: Callable[[Block], Iterable[VariableBounds]] | None = None
    carry: Callable[[Handover], Iterable[Carry]] | None = None


# In stamping order: a device comes after those whose variables it uses.
DEVICES: dict[str, Device] = {}


def register_device(device: Device) -> None:
    """Make a `device` and its table known to every network that is built from now on.

    A name can be registered only once.

    Examples:
        >>> schema = Schema("pump", (reference("bus", "bus"), Column("p", "MW"), STATUS))
        >>> register_device(Device("pump", lambda block: None, schema))
        >>> "pump" in co.read("demo").add("pump", bus=3, p=5).tables
        True
    """
    if device.name in DEVICES:
        raise InputError(f"a device named {device.name!r} is already registered")
    if device.schema and device.schema.name != device.name:
        raise InputError(
            f"the device {device.name!r} must have the name of its table, {device.schema.name!r}"
        )
    DEVICES[device.name] = device
    if device.schema:
        SCHEMAS[device.schema.name] = device.schema


def stamped_devices(block: Block) -> list[Device]:
    return [DEVICES[name] for name in block.parts if name in DEVICES]
