"""The papers' reduction: straight lines through the wall's profile, and the log-mean difference.

Papers A, C and D are those of `correlations.papers.PAPERS`, which has their authors and titles.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from rigd.analysis import friction
from rigd.analysis.groups import Conditions
from rigd.analysis.stage import Unreducible, log_mean
from rigd.analysis.surroundings.zones import Along, Readings, Solution, Tube, Zone
from rigd.protocols.samples import Floats

_FRICTION_DEVIATION = 0.05
"""The standard deviation of a single-phase drop that is worked out from mean properties."""


def solve_lines(tube: Tube, readings: Readings) -> Solution:
    """The zone runs between the crossings of three lines; for heating, from the inlet to the crossing of two."""
    heating, positions, wall = tube.stage.process == "heating", tube.positions, readings.wall
    if len(positions) < 6:
        raise Unreducible("too_few_couples")
    boiling = tube.fluid.saturated(readings.p_in if heating else readings.p_out).temperature
    excess, saturation = (tube.sign * (t - readings.t_surroundings) for t in (wall[-1], boiling))
    superheats = excess < 0.7 * saturation
    if excess > saturation if heating else not superheats:
        return Solution(None, ("incomplete",))
    splits = _best_splits(positions, wall, 3 if superheats else 2)
    zone, nearby = _zone(splits, tube, readings), partial(_zones, splits)
    x = np.array([0.0, zone.start, zone.start + zone.length, tube.stage.length])
    if heating:
        return Solution(zone, nearby=nearby)
    pressure = np.array([readings.p_in, zone.pressure + zone.drop / 2, zone.pressure - zone.drop / 2, readings.p_out])
    quality = np.array([1.0, 1.0, 0.0, 0.0]) if tube.condensing else np.array([0.0, 0.0, 1.0, 1.0])
    profile = {"x_m": x, "t_sat_k": tube.fluid.saturation_temperature(pressure), "quality": quality}
    return Solution(zone, profile=profile, nearby=nearby)


def _best_splits(x: Floats, y: Floats, lines: int) -> tuple[int, ...]:
    """The runs of at least two couples whose lines leave the least sum of squares, as the indices that bound them."""
    x, y, count = x - x.mean(), y - y.mean(), len(x)
    sums = np.cumsum(np.pad([np.ones(count), x, y, x * x, x * y, y * y], ((0, 0), (1, 0))), axis=1)
    n, sx, sy, sxx, sxy, syy = sums[:, None, :] - sums[:, :, None]
    enough, n = n >= 2, np.maximum(n, 1)
    cost = np.where(enough, syy - sy**2 / n - (sxy - sx * sy / n) ** 2 / np.maximum(sxx - sx**2 / n, 1e-12), np.inf)
    if lines == 2:
        return 0, int(np.argmin(cost[0] + cost[:, -1])), count
    first, second = np.unravel_index(np.argmin(cost[0, :, None] + cost + cost[:, -1]), cost.shape)
    return 0, int(first), int(second), count


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """The least-squares line: its slope Σ (x − x̄) y / Σ (x − x̄)² in K/m, and its value at the inlet."""
    offsets = x - x.mean()
    slope = float(offsets @ y / max(offsets @ offsets, 1e-12))
    return slope, float(y.mean() - slope * x.mean())


def _crossings(tube: Tube, splits: tuple[int, ...], readings: Readings) -> list[float]:
    """Lines that cross beyond the couples next to a split are taken to meet at those couples."""
    x, found = tube.positions, []
    lines = [_line(x[a:b], readings.wall[a:b]) for a, b in pairwise(splits)]
    deviations = (readings.assumed.zone_start, readings.assumed.zone_end)
    for (one, other), split, deviation in zip(pairwise(lines), splits[1:], deviations, strict=False):
        crossing = (other[1] - one[1]) / ((one[0] - other[0]) or 1e-12)
        gap = float(x[split] - x[split - 1])
        found.append(float(np.clip(crossing, x[split - 2], x[split + 1])) + deviation * gap / 12**0.5)
    return found


def _surface_temperature(tube: Tube, readings: Readings, start: float, end: float) -> tuple[float, int]:
    """Paper A's T_surf = Σ T_j ΔX_j / L in K, and how many couples count.

    Each couple's interval is clipped to the zone, so that the weights sum to L.
    """
    middles = (tube.positions[1:] + tube.positions[:-1]) / 2
    widths = np.diff(np.clip(np.concatenate([[start], middles, [end]]), start, end))
    return float(widths @ readings.wall) / (end - start), int(np.count_nonzero(widths))


def _gradient(tube: Tube, readings: Readings, pressure: float, temperature: float, gas: bool) -> float:
    """Of friction and weight in one phase, with its properties halfway between saturation and `temperature`."""
    isobar = tube.fluid.isobar(pressure, gas=gas)
    halfway = np.array([abs(temperature - tube.fluid.saturated(pressure).temperature) / 2])
    viscosity = friction.known_viscosity(isobar.viscosity(halfway), gas=gas)
    gradient = float(friction.single_phase(tube.section, readings.flow, isobar.density(halfway), viscosity)[0])
    weight = friction.GRAVITY * tube.stage.height / tube.stage.length * float(isobar.density(halfway)[0])
    return gradient * (1 + _FRICTION_DEVIATION * readings.assumed.single_phase_friction) + weight


def _zones(splits: tuple[int, ...], tubes: Sequence[Tube], many: Sequence[Readings]) -> list[Zone]:
    return [_zone(splits, tube, readings) for tube, readings in zip(tubes, many, strict=True)]


def _zone(splits: tuple[int, ...], tube: Tube, readings: Readings) -> Zone:
    """The papers' steps in SI, for a whole change of phase: ΔP_two-phase = ΔP_total − ΔP_gas − ΔP_liquid.

    Q = ṁ h_fg in a pipe (A), and ṁ (i_gas − i_liquid) at the ends' pressures in a bed (C). ΔT is the log mean of
    T_sat − T_surf at the two ends, if both drive heat the right way; in a bed, less the wall's Q R_wall / L.
    """
    crossings = _crossings(tube, splits, readings)
    entry = crossings[0] * _gradient(tube, readings, readings.p_in, readings.t_inlet, tube.condensing)
    if tube.stage.process == "heating":
        return _liquid_zone(tube, splits[1], readings, crossings[0], entry)
    start, end = crossings
    if end <= start:
        raise Unreducible("no_zone")
    leaving = _gradient(tube, readings, readings.p_out, float(readings.wall[-1]), not tube.condensing)
    total = readings.p_in - readings.p_out
    drop = total - entry - leaving * (tube.stage.length - end)
    p_start = readings.p_in - (entry if drop > 0 else total * start / tube.stage.length)
    first, last = tube.fluid.saturated(p_start), tube.fluid.saturated(p_start - max(drop, 0.0))
    pressure, length = p_start - max(drop, 0.0) / 2, end - start
    heat, in_wall = readings.flow * tube.fluid.saturated(pressure).latent_heat, 0.0
    if tube.section.is_bed:
        gas, liquid = (first.gas, last.liquid) if tube.condensing else (last.gas, first.liquid)
        heat = readings.flow * (gas.enthalpy - liquid.enthalpy)
        in_wall = heat / length * tube.wall_resistance
    t_wall, couples = _surface_temperature(tube, readings, start, end)
    difference = log_mean(*(tube.sign * (state.temperature - t_wall) for state in (first, last)))
    difference = difference and difference - in_wall
    t_fluid = (first.temperature + last.temperature) / 2
    ends = (
        (start, end),
        (first.temperature, last.temperature),
        (0.0, heat),
        (1.0, 0.0) if tube.condensing else (0.0, 1.0),
    )
    along = _evenly(tube, *ends)
    return Zone(start, length, pressure, drop, 0.0, heat, t_fluid, t_wall, difference, difference, couples, along)


def _liquid_zone(tube: Tube, count: int, readings: Readings, length: float, drop: float) -> Zone:
    """Q = ṁ cp_a (T_sat − T_inlet) in W, as paper D's equation 9 prints it. In its beds that is about 40 % low.

    ΔT is the log mean of wall less liquid at the two ends, with the wall from its line, less Q R_wall / L.
    """
    drop = min(drop, max(readings.p_in - readings.p_out, 0.0))
    pressure, boiling = readings.p_in - drop / 2, tube.fluid.saturated(readings.p_in - drop).temperature
    rise = boiling - readings.t_inlet
    case = Conditions(tube.fluid.name, tube.section, "heating", pressure, readings.flow, subcooling=rise / 2)
    heat = readings.flow * case.apparent.cp * rise
    slope, at_inlet = _line(tube.positions[:count], readings.wall[:count])
    difference = log_mean(at_inlet - readings.t_inlet, at_inlet + slope * length - boiling)
    difference = difference and difference - heat / length * tube.wall_resistance
    t_wall, couples = _surface_temperature(tube, readings, 0.0, length)
    subcooled = -case.medium.cp * rise / case.saturated.latent_heat
    along = _evenly(tube, (0.0, length), (readings.t_inlet, boiling), (0.0, heat), (subcooled, 0.0))
    return Zone(
        0.0, length, pressure, drop, drop, heat, boiling - rise / 2, t_wall, difference, difference, couples, along
    )


def _evenly(tube: Tube, *ends: tuple[float, float]) -> Along:
    """From the position, the fluid's temperature, the heat and the quality at the zone's two ends."""
    x, t_fluid, heat, quality = np.array(ends)
    return Along(x, t_fluid, heat, quality, (x[0] <= tube.positions) & (tube.positions <= x[1]))
