"""Up and down reserve requirements, which generators and storage meet from their spare range.

A MW is sold once, so requirements add up. Each area holds the sum of its own, and the system holds
the sum of all. Areas do not overlap, so those rows say exactly that the reserve can be shared out.
Reserve is held in the base case; after an outage it may be used, and none of these rows apply.

    pmin on <= p - reserve_down        p + reserve_up <= pmax on
    energy - reserve_up reserve_hours / eta_discharge >= emin
    energy + reserve_down reserve_hours eta_charge <= emax

`gen.smax` and `storage.rating` also cap the power with its reserve, as do `ramp_startup` and
`ramp_shutdown` in a unit's first and last period on. Hourly ramp limits do not. Under the objective
"loss", offers cost nothing, and `shortfall_cost` counts as MW for each MW.
"""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Output, Role
from coneopf.compiler.layout import Kind
from coneopf.devices.gen_limits import ceilings, floor
from coneopf.errors import InputError
from coneopf.network.inputs import TableView
from coneopf.network.schema import NAME, Array, Column, Schema, set_point

_SIGNS = {"up": 1.0, "down": -1.0}
# For each table that offers reserve: its power, and the rating on what reaches its bus.
_PROVIDERS = {
    "gen": ("gen.pg", "smax", "gen.pg"),
    "storage": ("storage.p", "rating", "storage.p_bus"),
}
# Against 1 for a rating: a diagnosis names a requirement before any limit of the equipment.
_RELUCTANCE = 0.5

OFFER_COLUMNS = (
    *(set_point(f"reserve_{way}_max", "MW", minimum=0.0) for way in _SIGNS),
    *(Column(f"reserve_{way}_cost", "$/MWh", 0.0, minimum=0.0) for way in _SIGNS),
)


def _directions(reserve: TableView) -> Array:
    return np.char.lower(np.char.strip(reserve.direction))


def _rules(reserve: TableView) -> Iterator[tuple[Array, str]]:
    yield (
        ~np.isin(_directions(reserve), list(_SIGNS)),
        'reserve.direction is "{direction}", but must be "up" or "down"',
    )


SCHEMA = Schema(
    "reserve",
    (
        Column("direction", kind="text", fixed=True),
        Column("requirement", "MW", minimum=0.0, limit="lower"),
        # A value of bus.area. Without one, the requirement is the whole system's.
        Column("area", default=np.nan, optional=True, fixed=True),
        # Without a price, the requirement must be met.
        set_point("shortfall_cost", "$/MWh", minimum=0.0),
        NAME,
    ),
    rules=_rules,
)


def _require_known_areas(block: Block) -> None:
    network = block.network
    areas, known = network["reserve.area"], np.unique(network["bus.area"])
    for row in np.flatnonzero(~np.isnan(areas) & ~np.isin(areas, known))[:1]:
        raise InputError(
            f"{network.label('reserve', row)}: reserve.area is {areas[row]:g}, but no bus is in "
            f"that area; bus.area holds {', '.join(map(str, known))}"
        )


def stamp(block: Block) -> None:
    reserve, bus_area = block.table("reserve"), block.table("bus").area
    rows, base_case = np.arange(len(reserve)), block.clock("reserve").on_timeline
    needed = _less_shortfall(block, base_case)
    providers = {name: block.table(name) for name in _PROVIDERS if len(block.table(name))}
    for way in _SIGNS:
        ours = _directions(reserve) == way
        # The first requirement of an area, and of the system, has the row for all of them.
        first_of_area = _first_match(reserve.area, reserve.area, ours)
        of_system = np.flatnonzero(ours & np.isnan(reserve.area))[:1]
        system = of_system[0] if len(of_system) else -1
        parts = [(np.where(ours, row, -1), -needed) for row in (first_of_area, system)]
        for table, units in providers.items():
            local = _first_match(bus_area[units.rows_of("bus")], reserve.area, ours)
            held = _offer(block, table, way, (local >= 0) | (system >= 0))
            parts += [(local, held), (np.full(len(units), system), held)]
        leads = ours & ((first_of_area == rows) | (system == rows))
        block.nonneg_sum(f"reserve.{way}", parts, leads & base_case)


def _first_match(areas: Array, required_areas: Array, among: Array) -> Array:
    """For each area, the first of some requirements that names it, or -1."""
    same = (areas[:, None] == required_areas) & among
    return np.where(same.any(axis=1), same.argmax(axis=1), -1)


def _less_shortfall(block: Block, base_case: Array) -> Affine:
    """What must be held for each requirement."""
    reserve = block.table("reserve")
    required, priced = reserve.requirement / block.base_mva, ~np.isnan(reserve.shortfall_cost)
    shortfall = block.variable("reserve.shortfall", base_case & priced, "MW")
    block.between("reserve.shortfall", 0.0, shortfall, required, base_case & priced)
    if block.options.objective != "violation":
        price = np.where(priced, reserve.shortfall_cost, 0.0)
        block.cost(shortfall * (price * block.base_mva), Kind.PENALTY)
    else:
        firm = base_case & ~priced
        waived = block.give("reserve.requirement", firm, weight=_RELUCTANCE)
        block.nonneg("reserve.waived", required - waived, firm)
        shortfall = shortfall + waived
    return (required - shortfall).masked(base_case, 0.0)


def _offer(block: Block, table: str, way: str, wanted: Array) -> Affine:
    """The reserve that a table's units hold in one direction."""
    units, base, name = block.table(table), block.base_mva, f"{table}.reserve_{way}"
    on = wanted & units.in_service() & block.clock(table).on_timeline
    if on.any():
        on = on & ~_never_offers(block, table, way)
    held, most = block.variable(name, on, "MW"), units[f"reserve_{way}_max"]
    block.between(name, 0.0, held, np.where(np.isnan(most), np.inf, most / base), on)
    if block.options.objective == "cost":
        block.cost(held * (units[f"reserve_{way}_cost"] * base))

    (power, rating, delivered), sign = _PROVIDERS[table], _SIGNS[way]
    limit = "pmax" if way == "up" else "pmin"
    conceded = _conceded(block, f"{table}.{limit}", way)
    for number, (bound, applies) in enumerate(_output_limits(block, table, limit)):
        room = (bound - block[power]) * sign + conceded
        block.nonneg(f"{name}.room{number}", room - held, on & applies & np.isfinite(units[limit]))
    room = _conceded(block, f"{table}.{rating}", "up") + units[rating] / base
    rated = on & (units[rating] > 0) & (units[rating] < np.inf)
    block.nonneg(f"{name}.rating", room - block[delivered] * sign - held, rated)
    if table == "storage":
        _back_with_energy(block, way, held, on)
    return held


def _never_offers(block: Block, table: str, way: str) -> Array:
    """Units that have no range or offer in any sample. Their rows would leave no interior."""
    units, offer = block.table(table), f"reserve_{way}_max"
    never = np.zeros(len(units), dtype=bool)
    for columns, closed in (
        (("pmin", "pmax"), units.pmin == units.pmax),
        ((offer,), units[offer] == 0),
    ):
        moves = [block.may_move(f"{table}.{column}") for column in columns]
        if closed.ndim == 1 and not any(moves):
            never = never | closed
    return never


def _output_limits(block: Block, table: str, limit: str) -> list[tuple[Affine, Array]]:
    """Each with a mask of where it applies. A generator's follow its commitment."""
    units = block.table(table)
    if table == "storage":
        return [(constant(units[limit] / block.base_mva), units.in_service())]
    return ceilings(block) if limit == "pmax" else [(floor(block), units.in_service())]


def _conceded(block: Block, column: str, way: str) -> Affine:
    """How far the unit's own device lets this limit give way, which is 0 but in a diagnosis."""
    name = f"{column}.{way}"
    return block[name] if name in block.named else constant(None)


def _back_with_energy(block: Block, way: str, held: Affine, on: Array) -> None:
    """From its energy at the end of the period, a store can deliver for `reserve_hours`."""
    store = block.table("storage")
    limit, rate = ("emin", 1 / store.eta_discharge) if way == "up" else ("emax", store.eta_charge)
    spare = (block["storage.energy"] - store[limit] / block.base_mva) * _SIGNS[way]
    spare = spare + _conceded(block, f"storage.{limit}", "down" if way == "up" else "up")
    backed = on & np.isfinite(store[limit]) & (store.reserve_hours > 0)
    block.nonneg(
        f"storage.reserve_{way}.energy", spare - held * (rate * store.reserve_hours), backed
    )


DEVICE = Device(
    "reserve",
    stamp,
    SCHEMA,
    {"reserve.price": Output("$/MWh", lambda point: point["reserve.mu_requirement"])},
    verify=_require_known_areas,
    roles={
        "reserve.shortfall": Role("free"),
        **{f"{table}.reserve_{way}": Role("free") for table in _PROVIDERS for way in _SIGNS},
    },
)
