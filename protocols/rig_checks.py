"""Checks that the parts of a rig file fit together."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rigd.protocols.errors import suggest
from rigd.protocols.fields import Misplaced, Place

if TYPE_CHECKING:
    from rigd.protocols.rig import Rig

MIN_WALL_COUPLES = 4
_RESERVED_NAMES = ("p_set", "flow_set", "provisional_dp_two_phase")  # their keys are taken in readings


def check_rig(rig: Rig) -> None:
    """Raises Misplaced at the first thing that is wrong."""
    for table in ("channels", "sections", "stages", "interlocks"):
        _check_unique(table, (item.name for item in getattr(rig, table)))
    _check_roles(rig)
    _check_channels(rig)
    _check_stages(rig)
    _check_interlocks(rig)
    _check_channel(rig, ("flow_channel",), rig.flow_channel, "flow")
    if rig.safety.bleed_flow > rig.safety.max_flow:
        raise Misplaced(("safety", "bleed_flow"), "this is above 'max_flow'")


def _check_unique(table: str, names: Iterable[str]) -> None:
    seen = set()
    for i, name in enumerate(names):
        if name.casefold() in seen:
            raise Misplaced((table, i, "name"), f"duplicate {table[:-1]} '{name}'; each needs a name of its own")
        seen.add(name.casefold())


def _check_channel(rig: Rig, place: Place, name: str, kind: str | None = None) -> None:
    if name not in rig.index:
        raise Misplaced(place, f"there is no channel '{name}'; {suggest(name, rig.index)}")
    if kind and (found := rig.channel(name).kind) != kind:
        raise Misplaced(place, f"'{name}' is a {found} channel, but a {kind} is needed here")


def _check_roles(rig: Rig) -> None:
    roles: list[str] = [device.role for device in rig.devices.values()]
    for role, least in (("regulator", 1), ("valve", 1), ("flow_controller", 0)):
        if not least <= roles.count(role) <= 1:
            raise Misplaced(("devices",), f'a rig has one device with role = "{role}"; this has {roles.count(role)}')


def _check_channels(rig: Rig) -> None:
    stages = [stage.name for stage in rig.stages]
    inputs: dict[tuple[str, str], str] = {}
    for i, channel in enumerate(rig.channels):
        at = ("channels", i)
        if channel.name in _RESERVED_NAMES:
            raise Misplaced((*at, "name"), f"rigd uses the name '{channel.name}' itself; choose another")
        if channel.device not in rig.devices:
            hint = suggest(channel.device, rig.devices)
            raise Misplaced((*at, "device"), f"there is no device '{channel.device}'; {hint}")
        twin = inputs.setdefault((channel.device, str(channel.input).casefold()), channel.name)
        if channel.input is not None and twin != channel.name:
            raise Misplaced((*at, "input"), f"duplicate channel: '{channel.name}' reads the same input as '{twin}'")
        if channel.stage is not None and channel.stage not in stages:
            raise Misplaced((*at, "stage"), f"there is no stage '{channel.stage}'; {suggest(channel.stage, stages)}")
        if channel.position is None:
            continue
        if channel.kind != "temperature":
            raise Misplaced((*at, "position"), "only a wall temperature has a position")
        if channel.stage is None and len(stages) > 1:
            raise Misplaced(at, f"the rig has several stages, so wall couple '{channel.name}' needs a 'stage'")
        if channel.position > (length := rig.stage_of(channel).length):
            raise Misplaced((*at, "position"), f"this is beyond the end of the {length:g} m tube")


def _check_stages(rig: Rig) -> None:
    for i, stage in enumerate(rig.stages):
        for key in ("p_in", "p_out", "t_inlet", "t_surroundings"):
            if name := getattr(stage, key):
                _check_channel(rig, ("stages", i, key), name, "pressure" if key[0] == "p" else "temperature")
        if stage.p_in == stage.p_out:
            raise Misplaced(("stages", i, "p_out"), "the two ends of a stage need different pressure channels")
        if len({position for _, position in rig.wall(stage)}) < MIN_WALL_COUPLES:
            raise Misplaced(("stages", i), f"a stage needs wall couples at {MIN_WALL_COUPLES} positions or more")


def _check_interlocks(rig: Rig) -> None:
    for i, interlock in enumerate(rig.interlocks):
        if interlock.channel:
            _check_channel(rig, ("interlocks", i, "channel"), interlock.channel)
        for key in ("above", "below", "band"):
            try:
                rig.threshold(interlock, key)
            except ValueError as error:
                raise Misplaced(("interlocks", i, key), str(error)) from None
