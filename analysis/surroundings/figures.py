"""What follows from a bare tube's zone: its results, its groups and its stations."""

import math
from dataclasses import replace

import numpy as np

from rigd.analysis.correlations import predictions
from rigd.analysis.friction import mass_flux
from rigd.analysis.groups import Conditions, dimensionless_groups
from rigd.analysis.stage import RESISTANCE, Findings, Task
from rigd.analysis.stations import Stations
from rigd.analysis.surroundings.zones import Readings, Solution, Tube, Zone
from rigd.analysis.uncertainty.installation import bore_error, span_errors
from rigd.analysis.uncertainty.instruments import drop_accuracy
from rigd.analysis.uncertainty.known import BORE
from rigd.analysis.uncertainty.propagation import Output, Values
from rigd.protocols.samples import Floats


def _case(tube: Tube, readings: Readings, zone: Zone | None, drop: float | None = None) -> Conditions:
    case = Conditions(tube.fluid.name, tube.section, tube.stage.process, readings.p_in, readings.flow)
    if zone is None:
        return case
    h = zone.coefficient(tube.section.bore, zone.delta_t)
    return replace(
        case,
        pressure=min(max(zone.pressure, tube.fluid.lowest), tube.fluid.highest),
        p_in=readings.p_in,
        length=zone.length,
        delta_t=zone.delta_t if h else None,
        h=h,
        dp_two_phase=drop,
        subcooling=tube.fluid.saturated(zone.pressure).temperature - zone.t_fluid,
    )


def note_zone(task: Task, tube: Tube, readings: Readings, solution: Solution, found: Findings) -> None:
    """All that follows from the zone, with a flag for each thing that is left out."""
    zone, flags = solution.zone, found.flags
    case = _case(tube, readings, zone)
    state, heating = case.saturated, case.process == "heating"
    flags += ["no_transport_data"] * math.isnan(state.mean.viscosity + state.mean.conductivity)
    flags += ["no_surface_tension"] * (math.isnan(state.surface_tension) and not heating)
    if zone is None:
        found.add({"mass_flux_kg_m2s": case.flux, **dimensionless_groups(case)})
        return
    drop = _drop(task, readings, zone, flags) if math.isfinite(state.mean.viscosity) else None
    case = replace(case, dp_two_phase=None if heating else drop)
    logarithmic = zone.coefficient(tube.section.bore, zone.delta_t_log)
    flags += ["no_driving_difference"] * (case.h is None and zone.delta_t is not None)
    flags += ["no_log_mean"] * (logarithmic is None) + ["single_phase_zone"] * heating
    found.add(
        {
            "zone_start_m": zone.start,
            "zone_length_m": zone.length,
            "zone_couples": zone.couples,
            "dp_liquid_pa" if heating else "dp_two_phase_pa": drop,
            "dp_gravity_pa": zone.weight,
            "mass_flux_kg_m2s": case.flux,
            "heat_w": zone.heat,
            "heat_flux_w_m2": zone.coefficient(tube.section.bore, 1.0),
            "t_fluid_k": zone.t_fluid,
            "t_wall_k": zone.t_wall,
            "delta_t_k": zone.delta_t,
            "h_w_m2k": case.h,
            "h_log_mean_w_m2k": logarithmic,
            **(solution.extras or {}),
            **dimensionless_groups(case),
            **predictions(case, unreliable=tube.settings.unreliable_correlations),
        }
    )


def _drop(task: Task, readings: Readings, zone: Zone, flags: list[str]) -> float | None:
    if zone.drop > 0:
        return zone.drop
    ends = [name for name in (task.stage.p_in, task.stage.p_out) if name in task.values and not task.stage.dp]
    errors = span_errors(task.rig, task.known, task.values, ends)
    spans = [error.moves.get(task.stage.p_in, 0.0) - error.moves.get(task.stage.p_out, 0.0) for error in errors]
    rubbing = 4 * bore_error(task.rig, task.known).moves[BORE] * (readings.p_in - readings.p_out - zone.drop)
    doubt = math.hypot(2 * drop_accuracy(task.rig, task.point.zeroed), rubbing, *spans)
    if zone.share > 0 and -zone.drop < doubt:
        flags.append("dp_modelled")
        return zone.share
    flags.append("single_phase_exceeds_total")
    return None


def uncertain(tube: Tube, readings: Readings, zone: Zone, *, with_groups: bool = True) -> dict[Output, float]:
    values = {
        "zone_length_m": zone.length,
        "dp_total_pa": readings.p_in - readings.p_out,
        "dp_two_phase_pa": None if tube.stage.process == "heating" else zone.drop,
        "mass_flux_kg_m2s": mass_flux(tube.section, readings.flow),
        "heat_w": zone.heat,
        "heat_flux_w_m2": zone.coefficient(tube.section.bore, 1.0),
        "delta_t_k": zone.delta_t,
        "h_w_m2k": zone.coefficient(tube.section.bore, zone.delta_t),
        "mass_flow_kg_s": readings.flow,
        **(dimensionless_groups(_case(tube, readings, zone, zone.drop)) if with_groups else {}),
    }
    return {key: value for key, value in values.items() if value is not None and math.isfinite(value)}


def local(tube: Tube, stations: Stations, values: Values, zone: Zone) -> dict[str, Floats]:
    """For the stations in the zone. Outside it the fluid's temperature is only fitted, so they have nothing."""
    along, x = zone.along, np.full(len(stations), np.nan)
    inside = stations.of_couple[along.couples]
    x[inside] = stations.positions[inside]
    middles = (along.x[1:] + along.x[:-1]) / 2
    per_metre = np.interp(x, middles, (along.heat[1:] - along.heat[:-1]) / (along.x[1:] - along.x[:-1])) + 0 * x
    t_fluid, flux = np.interp(x, along.x, along.t_fluid), per_metre / (math.pi * tube.section.bore)
    t_wall = stations.read(values) + tube.sign * per_metre * tube.wall_resistance
    return {
        "quality": np.interp(x, along.x, along.quality),
        "t_fluid_k": t_fluid,
        "t_wall_k": t_wall,
        "heat_flux_w_m2": flux,
        RESISTANCE: tube.sign * (t_fluid - t_wall) / flux,
    }
