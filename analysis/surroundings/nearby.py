"""The zone that the energy balance gives, for the readings that it was solved for and for others near them."""

from collections.abc import Sequence

import numpy as np

from rigd.analysis.stage import log_mean
from rigd.analysis.surroundings.gradients import Gradients
from rigd.analysis.surroundings.loss import Loss, Placement, next_step
from rigd.analysis.surroundings.march import END, PROGRESS, START, Path, Route, length_weights
from rigd.analysis.surroundings.passes import Pass, Seen, State, Stream, flowing, make_pass, zone_wall
from rigd.analysis.surroundings.zones import Along, Readings, Tube, Zone


class Nearby:
    """One pass is enough, once the readings are in the pressures and the zone's wall. The tubes differ only in bore."""

    def __init__(self, state: State, placed: Placement, loss: Loss) -> None:
        self._state, self._placed, self._loss = state, placed, loss
        self._known: dict[tuple[float, ...], tuple[Path, Stream]] = {}
        """By all but the wall couples. Those are most of the readings, so most rows share one."""

    def __call__(self, tubes: Sequence[Tube], many: Sequence[Readings]) -> list[Zone]:
        tube, state, placed, loss = tubes[0], self._state, self._placed, self._loss
        paths, streams = zip(*map(self._flowing, tubes, many), strict=True)
        seen, stream = Seen.of_each(tube, many), _as_rows(streams)
        wall = zone_wall(tube, seen, np.tile(state.x, (len(many), 1)), stream.pressure, placed)
        difference = wall.difference if wall else np.tile(state.difference, (len(many), 1))
        outer = stream.route.saturation - difference
        parameters = next_step(tube, stream.route, outer, seen.excess, placed, state.parameters, loss)
        found = make_pass(
            tube, seen, state._replace(parameters=parameters, difference=difference), stream, placed, loss
        )
        if tube.stage.process == "heating":
            return [_liquid_zone(tubes[i], many[i], path, found, i, placed) for i, path in enumerate(paths)]
        return _two_phase_zones(tubes, many, paths, found, placed)

    def _flowing(self, tube: Tube, readings: Readings) -> tuple[Path, Stream]:
        if (key := (tube.section.bore, *readings[:5])) not in self._known:
            state = self._state
            shift = np.interp(state.x, (0.0, tube.stage.length), readings[:2] - state.pressure[[0, -1]])
            self._known[key] = flowing(tube, readings, state.pressure + shift, state.delay)
        return self._known[key]


def _as_rows(streams: Sequence[Stream]) -> Stream:
    pressures, routes, gradients, accuracies = zip(*streams, strict=True)
    route, cells = (map(np.array, zip(*parts, strict=True)) for parts in (routes, gradients))
    return Stream(np.array(pressures), Route._make(route), Gradients._make(cells), accuracies[0])


def _two_phase_zones(
    tubes: Sequence[Tube], many: Sequence[Readings], paths: Sequence[Path], found: Pass, placed: Placement
) -> list[Zone]:
    """Q = ṁ Δi between saturation at the zone's two ends, and ΔT = (1/L) ∫ |T_sat − T_wall| dx − Q R_wall / L.

    In SI, for a steady point. Q is plain conservation. The length mean is rigd's own, and exists where the log mean
    does not; its difference is signed, and positive where heat flows the right way.
    """
    x, pressure = found.state.x[:, START : END + 1], found.state.pressure[:, START : END + 1]
    weights, boiling, sign = length_weights(x), tubes[0].fluid.saturation_temperature(pressure), tubes[0].sign
    means = (weights * [pressure, boiling, found.state.difference]).sum(axis=-1)
    unseen = found.wall.deviation if found.wall else np.zeros(len(many))
    columns = x[:, 0], x[:, -1] - x[:, 0], *means, unseen, boiling[:, 0], boiling[:, -1], *found.spread[1:]
    quality, couples, zones = 1 - PROGRESS if tubes[0].condensing else PROGRESS, int(placed.zone.sum()), []
    for i, row in enumerate(np.array(columns).T.tolist()):
        start, length, level, t_fluid, outer, deviation, t_first, t_last, drop, share, weight = row
        heat, outer = many[i].flow * paths[i].latent, outer + many[i].assumed.wall_between_couples * deviation
        t_wall, in_wall = t_fluid - sign * outer, heat / length * tubes[i].wall_resistance
        logarithmic = log_mean(sign * (t_first - t_wall), sign * (t_last - t_wall))
        zones.append(
            Zone(
                start=start,
                length=length,
                pressure=level,
                drop=drop,
                share=share,
                heat=heat,
                t_fluid=t_fluid,
                t_wall=t_wall,
                delta_t=outer - in_wall,
                delta_t_log=logarithmic and logarithmic - in_wall,
                couples=couples,
                along=Along(x[i], boiling[i], heat * PROGRESS, quality, placed.zone),
                weight=weight or None,
            )
        )
    return zones


def _liquid_zone(tube: Tube, readings: Readings, path: Path, found: Pass, row: int, placed: Placement) -> Zone:
    """Q = ṁ (i_liquid − i_inlet) up to saturation, and ΔT = (1/L) ∫ (T_wall − T_fluid) dx − Q R_wall / L.

    In SI, for a steady point. Q is plain conservation, and the length mean is rigd's own.
    """
    x, pressure, leg = found.state.x[row, : START + 1], found.state.pressure[row, : START + 1], path.before
    weights, wall = length_weights(x), np.exp(found.course.wall_before[row])
    length, heat = float(x[-1]), readings.flow * float(leg.enthalpy[-1] - leg.enthalpy[0])
    difference, in_wall = leg.excess - wall, heat / length * tube.wall_resistance
    gained, quality = leg.enthalpy - leg.enthalpy[0], (leg.enthalpy - leg.enthalpy[-1]) / path.latent
    logarithmic, drop = log_mean(*difference[[0, -1]].tolist()), float(pressure[0] - pressure[-1])
    return Zone(
        start=0.0,
        length=length,
        pressure=float(weights @ pressure),
        drop=drop,
        share=drop,
        heat=heat,
        t_fluid=readings.t_surroundings - float(weights @ leg.excess),
        t_wall=readings.t_surroundings - float(weights @ wall),
        delta_t=float(weights @ difference) - in_wall,
        delta_t_log=logarithmic and logarithmic - in_wall,
        couples=int(placed.before.sum()),
        along=Along(x, readings.t_surroundings - leg.excess, readings.flow * gained, quality, placed.before),
        weight=found.spread.weight.item(row) or None,
    )
