"""Fluid properties from CoolProp, in cached tables. Each is built with a state of its own, so threads are safe."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rigd.protocols.errors import InputError
from rigd.protocols.fluid_library import coolprop
from rigd.protocols.fluids import fluid_limits, is_incompressible
from rigd.protocols.samples import Floats

_SATURATION_STEP = 0.004
_ISOBAR_STEP = 0.02
"""Both in the logarithm of pressure."""
_DEPARTURES = (0.3 * np.arange(56)) ** 2
"""Kelvin from saturation: dense where properties change fastest."""
_HIGHEST = 0.995
"""Of the critical pressure."""
_COLUMNS = 13
"""Of the saturation table: the bubble point, the surface tension, the liquid, the gas, the dew point."""


class Phase(NamedTuple):
    """One phase in SI. What CoolProp does not know of the fluid is NaN."""

    enthalpy: float
    density: float
    viscosity: float
    conductivity: float
    cp: float


class Saturated(NamedTuple):
    """Both phases at one pressure."""

    temperature: float
    """For a blend, its bubble point."""
    surface_tension: float
    liquid: Phase
    gas: Phase

    @property
    def latent_heat(self) -> float:
        """h_fg = i_gas − i_liquid in J/kg, by definition. A blend's is from its bubble to its dew point."""
        return self.gas.enthalpy - self.liquid.enthalpy

    @property
    def mean(self) -> Phase:
        """The plain average of liquid and vapour."""
        return Phase(*((a + b) / 2 for a, b in zip(self.liquid, self.gas, strict=True)))


class Dome(NamedTuple):
    """Saturation at several pressures, and NaN at those that have none. Each pair has a row for liquid, then gas."""

    temperature: Floats
    """The bubble and the dew point."""
    enthalpy: Floats
    density: Floats
    viscosity: Floats
    surface_tension: Floats

    @classmethod
    def from_columns(cls, columns: Floats) -> "Dome":
        return cls(columns[0::12], columns[2:8:5], columns[3:9:5], columns[4:10:5], columns[1])

    @classmethod
    def absent(cls, count: int) -> "Dome":
        return cls.from_columns(np.full((_COLUMNS, count), np.nan))


class Isobar(NamedTuple):
    """One phase at one pressure. `table` has a row for each field of `Phase`."""

    table: Floats

    def enthalpy(self, departure: Floats) -> Floats:
        """At these distances in K from saturation, as are `density` and `viscosity`."""
        return np.asarray(np.interp(departure, _DEPARTURES, self.table[0]))

    def departure(self, enthalpy: Floats) -> Floats:
        """The inverse of `enthalpy`, for a gas."""
        return np.interp(enthalpy, self.table[0], _DEPARTURES)

    def density(self, departure: Floats) -> Floats:
        return np.asarray(np.interp(departure, _DEPARTURES, self.table[1]))

    def viscosity(self, departure: Floats) -> Floats:
        return np.asarray(np.interp(departure, _DEPARTURES, self.table[2]))

    def at(self, departure: float) -> Phase:
        return Phase(*(float(np.interp(departure, _DEPARTURES, row)) for row in self.table))


class Fluid:
    """A pure or pseudo-pure fluid between the pressures `lowest` and `highest`, and beyond them as at those ends."""

    def __init__(self, name: str) -> None:
        limits, state = fluid_limits(name), new_state(name)
        self.name = str(state.name())
        self.molar_mass = float(state.molar_mass())
        self.critical_pressure, self.critical_temperature = limits.critical_pressure, limits.critical_temperature
        self.critical_density = float(state.rhomass_critical())
        self.lowest = max(1.001 * limits.triple_pressure, 100.0)
        self.highest = _HIGHEST * limits.critical_pressure
        count = math.ceil(math.log(self.highest / self.lowest) / _SATURATION_STEP)
        self._pressures = np.geomspace(self.lowest, self.highest, count)
        self._rows = np.array([_saturated_row(state, pressure) for pressure in self._pressures.tolist()])
        for column in self._rows.T:
            if (known := np.isfinite(column)).any():
                column[:] = np.interp(self._pressures, self._pressures[known], column[known])
        self._temperatures = self._rows[:, 0].copy()
        self._glides = self._rows[:, -1] - self._temperatures
        self._step = math.log(self.highest / self.lowest) / (count - 1)
        self._has_glide = bool(self._glides.any())
        self._rises = np.diff(self._rows, axis=0)
        self.hottest = float(self._temperatures[-1])
        """The saturation temperature at `highest`."""
        self._coldest = limits.triple_temperature
        self.saturated = lru_cache(maxsize=64)(self._saturated)
        self._isobars = math.ceil(math.log(self.highest / self.lowest) / _ISOBAR_STEP)
        self._isobar_step = math.log(self.highest / self.lowest) / self._isobars
        self._isobar_row = lru_cache(maxsize=1024)(self._tabulate)
        self._isobar_pair = lru_cache(maxsize=1024)(self._pair)

    def saturation_temperature(self, pressure: Floats) -> Floats:
        return np.asarray(np.interp(pressure, self._pressures, self._temperatures))

    def glide(self, pressure: float) -> float:
        """The dew point less the bubble point."""
        return float(np.interp(pressure, self._pressures, self._glides)) if self._has_glide else 0.0

    def saturation_pressure(self, temperature: float) -> float:
        return float(np.interp(temperature, self._temperatures, self._pressures))

    def _saturated(self, pressure: float) -> Saturated:
        i, part = _place(pressure, self.lowest, self._step, len(self._rises))
        row = (self._rows[i] + part * self._rises[i]).tolist()
        return Saturated(row[0], row[1], Phase._make(row[2:7]), Phase._make(row[7:12]))

    def boiling_range(self, pressure: float) -> tuple[float, float]:
        """The bubble and the dew point, as `dome` has them."""
        if not self.lowest <= pressure <= self.highest:
            return math.nan, math.nan
        i, part = _place(pressure, self.lowest, self._step, len(self._rises))
        rows, rises = self._rows, self._rises
        return rows.item(i, 0) + part * rises.item(i, 0), rows.item(i, -1) + part * rises.item(i, -1)

    def dome(self, pressure: Floats) -> Dome:
        last, inside = len(self._rows) - 1, (self.lowest <= pressure) & (pressure <= self.highest)
        place = np.log(np.where(inside, pressure / self.lowest, 1.0)) * (last / math.log(self.highest / self.lowest))
        i = np.minimum(place.astype(int), last - 1)
        return Dome.from_columns(self._rows[i].T + np.where(inside, place - i, np.nan) * self._rises[i].T)

    def isobar(self, pressure: float, *, gas: bool) -> Isobar:
        i, part = _place(pressure, self.lowest, self._isobar_step, self._isobars)
        below, rise = self._isobar_pair(i, gas)
        return Isobar(below + part * rise)

    def _pair(self, i: int, gas: bool) -> tuple[Floats, Floats]:
        below, above = (self._isobar_row(self.lowest * math.exp(j * self._isobar_step), gas) for j in (i, i + 1))
        return below, above - below

    def _tabulate(self, pressure: float, gas: bool) -> Floats:
        """Where CoolProp has no answer, such as below the triple point, the last good cp carries on."""
        from CoolProp import CoolProp

        saturated, state = self.saturated(pressure), new_state(self.name)
        state.specify_phase(CoolProp.iphase_gas if gas else CoolProp.iphase_liquid)
        rows = [saturated.gas if gas else saturated.liquid]
        temperatures = (saturated.temperature + (_DEPARTURES if gas else -_DEPARTURES)).tolist()
        for before, temperature in pairwise(temperatures):
            found = rows[-1]._replace(enthalpy=rows[-1].enthalpy + rows[-1].cp * (temperature - before))
            if temperature >= self._coldest:
                try:
                    state.update(CoolProp.PT_INPUTS, pressure, temperature)
                    pairs = zip(phase_of(state), found, strict=True)
                    found = Phase(*(new if math.isfinite(new) else old for new, old in pairs))
                except ValueError:
                    pass
            rows.append(found)
        return np.array(rows).T.copy()


@lru_cache(maxsize=16)
def fluid_named(name: str) -> Fluid:
    """The tables of a CoolProp fluid, built on first use."""
    try:
        return Fluid(name)
    except ValueError:
        raise InputError(f"CoolProp knows no pure fluid '{name}'; use a name such as CO2, Water or R407C") from None


def saturation_temperature(fluid: str, pressure: float) -> float:
    """In K, at an absolute pressure in Pa. Raises InputError where the fluid has no liquid and vapour."""
    return saturated_at(fluid, pressure).temperature


def saturated_at(fluid: str, pressure: float) -> Saturated:
    """Raises InputError where the fluid has no liquid and vapour."""
    tables = fluid_named(fluid)
    if not tables.lowest <= pressure <= tables.highest:
        span = f"{tables.lowest:.4g} to {tables.highest:.4g} Pa"
        raise InputError(f"{fluid} has no saturation state at {pressure:g} Pa, only from {span}")
    return tables.saturated(pressure)


def _place(pressure: float, lowest: float, step: float, last: int) -> tuple[int, float]:
    place = min(math.log(max(float(pressure) / lowest, 1.0)) / step, last)
    index = min(int(place), last - 1)
    return index, place - index


def new_state(name: str) -> Any:
    """A CoolProp state, for one thread."""
    library = coolprop(name)
    if not is_incompressible(name):
        return library.AbstractState("HEOS", name.split("::")[-1])
    (liquid,), shares = library.extract_fractions(name.split("::")[-1])
    state = library.AbstractState("INCOMP", liquid)
    if shares:
        (state.set_volu_fractions if state.using_volu_fractions() else state.set_mass_fractions)(shares)
    return state


def _saturated_row(state: Any, pressure: float) -> list[float]:
    from CoolProp import CoolProp

    try:
        state.update(CoolProp.PQ_INPUTS, pressure, 1)
        gas, dew = phase_of(state), state.T()
        state.update(CoolProp.PQ_INPUTS, pressure, 0)
        return [state.T(), _positive(state.surface_tension), *phase_of(state), *gas, dew]
    except ValueError:
        return [math.nan] * _COLUMNS


def phase_of(state: Any) -> Phase:
    return Phase(state.hmass(), *map(_positive, (state.rhomass, state.viscosity, state.conductivity, state.cpmass)))


def _positive(read: Callable[[], float]) -> float:
    try:
        return value if (value := read()) > 0 else math.nan
    except ValueError:
        return math.nan
