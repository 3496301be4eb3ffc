"""Gives every state a copy for each outage, tied to it as the devices' roles say."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coneopf.compiler.affine import Affine, Value
from coneopf.compiler.assembly import Assembly, Stamps
from coneopf.compiler.block import Block
from coneopf.compiler.device import Role, Switch, stamped_devices
from coneopf.compiler.traced import plain
from coneopf.compose.outages import BASE_CASE, Aftermath, Criteria, Outage
from coneopf.compose.problem import HeldOutages, Problem
from coneopf.devices.islands import attached, dc_references, pick, references, totals
from coneopf.network.schema import Array


def roles(block: Block) -> Iterator[tuple[str, str, Role]]:
    """The device, variable and role of all that is not free after an outage."""
    for device in stamped_devices(block):
        for name, named in block.parts[device.name].named.items():
            default = Role("held" if named.unit == "MW" else "free")
            role = device.roles.get(name, default)
            if block.layout.is_variable(name) and role.kind != "free":
                yield device.name, name, role


def with_outages(
    intact: Problem,
    outages: Sequence[Outage],
    appended: Stamps | None = None,
    **changes: Any,
) -> Problem:
    """`changes` are to the block's options."""
    block, criteria, cases = intact.block, intact.criteria or Criteria(), [BASE_CASE, *outages]
    network, copies = block.network, block.options.copies
    inputs = Aftermath(
        network, block.inputs.varying, block.samples, cases, criteria.emergency_rating
    )
    inputs.before.reads = rests_on = set[str]()
    # Without scenarios, naming a first stage can only mean that it is held after an outage.
    shared, followers = intact.first_stage_variables, []
    for table, name, role in roles(block):
        everything = np.ones(len(block.layout.groups[name].kept), dtype=bool)
        corrective = role.corrective in criteria.corrective
        if copies.scenarios if corrective else role.weight:
            shared.pop(name, None)
        if role.weight and not corrective:
            followers.append(_Follower.of(inputs, table, name, role))
            shared[f"{name}.schedule"] = everything
        elif not corrective:
            shared[name] = everything
    variants = replace(copies, variants=tuple(map(str, cases)))
    options = replace(block.options, copies=variants, **changes)
    stamps: Stamps = {**(appended or {}), "response": _Response(followers)}
    assembly = Assembly.of(network, options, inputs.columns, None, stamps)
    unstamped = rests_on.difference(*(part.reads for part in block.parts.values()))
    held = HeldOutages(intact, shared, inputs.replaced, rests_on, unstamped)
    return replace(intact, assembly=assembly, outages=held)


@dataclass(frozen=True, eq=False)
class _Follower:
    """A variable that takes its share of an area's mismatch. An area goes by its first node."""

    name: str
    kind: str
    nodes: str
    # By copy and row: whether it follows at all, its area, and its weight before the outage.
    follows: Array
    area: Array
    weight: Array
    switch: Switch | None

    @classmethod
    def of(cls, inputs: Aftermath, table: str, name: str, role: Role) -> "_Follower":
        assert role.weight
        before, after = inputs.before[table], inputs.after[table]
        if role.kind == "agc":  # what an outage cuts off from an island is lost
            nodes, roots = "bus", references(inputs.before["branch"])
        else:
            nodes, roots = "dc_bus", dc_references(inputs.after["dc_branch"])
        weight, area = role.weight(before, after), roots[..., attached(before, table, nodes)]
        follows = after.in_service() & ~np.isnan(weight)
        weight = np.where(before.in_service(), np.nan_to_num(weight), 0.0)
        follows, area, weight = (
            np.broadcast_to(a, (inputs.copies, len(before))) for a in (follows, area, weight)
        )
        return cls(name, role.kind, nodes, follows, area, weight, role.switch)


@dataclass(frozen=True, eq=False)
class _Response:
    """variable = its schedule + its share of the area's regulation, which is 0 before an outage."""

    followers: list[_Follower]

    def __call__(self, block: Block) -> None:
        for nodes in dict.fromkeys(follower.nodes for follower in self.followers):
            followers = [follower for follower in self.followers if follower.nodes == nodes]
            count = len(block.table(nodes))
            total = np.sum([totals(f.area, f.weight, count) for f in followers], axis=0)
            shared = np.any(
                [totals(f.area, f.weight * f.follows, count) for f in followers], axis=0
            )
            regulation = block.variable(
                f"{nodes}.regulation", shared & ~block.clock(nodes).on_timeline
            )
            for follower in followers:
                name, area = follower.name, follower.area
                share = follower.weight / pick(np.where(total > 0, total, 1.0), area)
                left = follower.follows & (share > 0)
                target = block.variable(f"{name}.schedule", block.layout.groups[name].kept)
                while left.any():  # once for each area that a row has in some copy
                    first = area[left.argmax(axis=0), np.arange(area.shape[1])]
                    here = left & (area == first)
                    target, left = target + regulation[first] * (share * here), left & ~here
                if switch := follower.switch and follower.switch(block):
                    target = target - _excused(block, follower, share, *switch)
                block.zero(f"{name}.{follower.kind}", target - block[name], follower.follows)


def _excused(
    block: Block, follower: _Follower, share: Array, on: Affine, switched: Array, span: Value
) -> Affine:
    """The share that a row leaves to the others while it is off. It is 0 while the row is on."""
    name, responds = f"{follower.name}.excused", follower.follows & (share > 0)
    where = responds & switched & ~block.clock(name.partition(".")[0]).on_timeline
    # No regulation is larger than that which takes some row across its whole range.
    spans = np.where(responds, plain(span) / share, 0.0)
    room = (1.0 - on) * (share * spans.max(axis=-1, keepdims=True))
    excused = block.variable(name, where)
    block.nonneg(f"{name}.min", room + excused, where)
    block.nonneg(f"{name}.max", room - excused, where)
    return excused
