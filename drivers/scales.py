"""An instrument's unit as the rig file gives it, with gauge or absolute and a flow's reference state spelt out."""

import re
from dataclasses import dataclass

from rigd.protocols.fields import Misplaced, Pressure, Table, Temperature
from rigd.protocols.units import ATMOSPHERE, UnitContext, conversion

_VOLUME_LABELS = {  # makers mean 0, 20 or 25 °C by these, so the label alone never gives the state
    "L/min": ("slpm", "nlpm", "slm", "lpm", "ln/min", "ls/min", "nl/min", "sl/min", "l/min"),
    "mL/min": ("sccm", "nccm", "ccm", "mln/min", "mls/min", "nml/min", "sml/min", "ml/min"),
    "L/h": ("slph", "nlph", "lph", "ln/h", "ls/h", "l/h"),
    "m^3/hour": ("sm3/h", "nm3/h", "m3n/h", "m3s/h", "m3/h"),
}
_DATUM = re.compile(r"(.+?(?:pa|bar|psi|atm)|pa|bar|psi|atm)(a|abs|absolute|g|gauge)?")
_FLUID_LABELS = {
    "co2": ("carbondioxide", "r744"),
    "n2": ("nitrogen", "r728"),
    "ar": ("argon",),
    "ch4": ("methane",),
    "c2h6": ("ethane", "r170"),
    "c3h8": ("propane", "n-propane", "r290"),
    "n2o": ("nitrousoxide",),
    "nh3": ("ammonia", "r717"),
}


class UnitOptions(Table):
    """The options that say what an instrument's numbers mean."""

    unit: str
    reference_temperature: Temperature | None = None
    """Of the instrument's standard or normal litre."""
    reference_pressure: Pressure = ATMOSPHERE


@dataclass(frozen=True)
class Scale:
    """SI value = number * factor + offset."""

    label: str
    factor: float
    offset: float = 0.0
    meaning: str = ""
    """For a person to check: "gauge", "absolute" or the reference state."""

    def to_si(self, number: float) -> float:
        return number * self.factor + self.offset

    def from_si(self, value: float) -> float:
        return (value - self.offset) / self.factor

    def __str__(self) -> str:
        return f"{self.label} ({self.meaning})" if self.meaning else self.label


def plain(label: str) -> str:
    """A unit's label without case, spaces and brackets."""
    return re.sub(r"[\s()]", "", label).casefold()


def split_datum(label: str) -> tuple[str, str]:
    """A pressure unit, and "gauge", "absolute" or nothing.

    >>> split_datum("bar(g)")
    ('bar', 'gauge')
    """
    if found := _DATUM.fullmatch(plain(label)):
        return found[1], {"a": "absolute", "g": "gauge", "": ""}[(found[2] or "")[:1]]
    return plain(label), ""


def scale_of(options: UnitOptions, kind: str, context: UnitContext) -> Scale:
    """Raises Misplaced if the options leave any doubt."""
    unit, meaning = options.unit.strip(), ""
    volume = next((name for name, labels in _VOLUME_LABELS.items() if plain(unit) in labels), None)
    if kind == "flow":
        context = UnitContext(context.fluid)
    if kind == "flow" and volume:
        if options.reference_temperature is None:
            cause = f"'{unit}' is a volume flow, so give the temperature at which the instrument's litre is meant"
            raise Misplaced(("reference_temperature",), f'{cause}, such as "25 degC"')
        state = (options.reference_pressure, options.reference_temperature)
        context = UnitContext(context.fluid, flow_reference=state)
        meaning = f"at {state[1] - 273.15:.4g} degC and {state[0] / 1e3:.6g} kPa"
    try:
        factor, offset = conversion(volume if meaning and volume else unit, kind, context)
    except ValueError as error:
        unknown = f"'{unit}' is not a unit of flow that rigd knows; use one such as SLPM, sccm, ln/min or g/min"
        raise Misplaced(("unit",), unknown if kind == "flow" else str(error)) from None
    if kind == "pressure" and not (meaning := split_datum(unit)[1]):
        cause = "say whether the instrument reads absolute or gauge pressure, as in bara, barg, psia or kPa(g)"
        raise Misplaced(("unit",), cause)
    return Scale(unit, factor, offset, meaning)


def same_fluid(one: str, other: str) -> bool:
    """Whether two names, from CoolProp or from an instrument, mean one fluid."""
    names = {plain(one), plain(other)}
    return len(names) == 1 or any(names <= {label, *aliases} for label, aliases in _FLUID_LABELS.items())
