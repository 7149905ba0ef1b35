"""The default reduction: the energy balance of `march`, with its loss to the surroundings fitted to the wall."""

import math
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rigd.analysis import friction
from rigd.analysis.march import (
    END,
    EXPONENT,
    NODES,
    PROGRESS,
    RATIO_AFTER,
    RATIO_BEFORE,
    SCALE,
    START,
    Course,
    Path,
    friction_cells,
    length_weights,
    march,
    qualities,
    trace,
    wall_along,
)
from rigd.analysis.wall import WallFit, fit_wall
from rigd.analysis.zones import Readings, Solution, Tube, Unreducible, Zone, log_mean
from rigd.protocols.samples import Floats

_PRIOR = np.array([0.0, 0.1, -2.0, 0.0, 0.0, -2.0, 0.0, 0.0])
_ZONE_RATIOS = (0.015, 0.06, 0.2, 0.5)
"""The zone's inner over outer resistance, as tried by the first search."""
_STEP = 1e-4
_MODEL_ERROR = (0.002, 0.02, 0.2)
"""What the model cannot follow at a single-phase couple: a share of its excess, one of its difference from the fluid,
and more of that in a pipe near saturation, where the wall may be wet."""
_TAIL = 0.01
"""Couples nearer to the surroundings than this share of saturation's excess say nothing of the zone."""
_SORTINGS, _MOST_PASSES, _SETTLED = 4, 14, 2e-3
_POOR_FIT = 6.0
"""Standard deviations."""


class Members(NamedTuple):
    """The couples in each part of the tube. One that is too near a boundary to be placed is in none."""

    before: NDArray[np.bool_]
    zone: NDArray[np.bool_]
    after: NDArray[np.bool_]


class Loss(NamedTuple):
    """The loss law's fit, linearised: the parameters move by `gain` times the residuals of couples, then of priors."""

    gain: Floats
    doubts: Floats
    """Two rows of parameters: what one standard deviation of the model does to the zone's start and to its end."""
    misfit: float


class State(NamedTuple):
    """One pass of the iteration."""

    parameters: Floats
    x: Floats
    pressure: Floats
    difference: Floats
    """Between saturation and the outer wall, at the zone's nodes."""
    delay: float = 0.0
    """Of the transition to turbulence, as `friction.single_phase` takes it."""


class Pass(NamedTuple):
    """A new state, and what was found on the way to it."""

    state: State
    path: Path
    course: Course
    spread: friction.Spread
    wall: WallFit | None
    loss: Loss


def _converge(tube: Tube, readings: Readings) -> tuple[Pass, Members, bool]:
    """The last pass, its couples, and whether it had settled. A step that turns back is halved."""
    state = _first_guess(tube, readings)
    members, last = _sort(tube, readings, state), np.zeros(len(_PRIOR))
    for count in range(_MOST_PASSES):
        found = _improve(tube, readings, state, members)
        step = found.state.parameters - state.parameters
        moved = np.abs(found.state.x - state.x)[[START, END]].max() / state.x[END]
        delay = _delay(tube, readings, found) if count else 0.0
        moved = max(moved, 0.01 * np.abs(step).max(), 0.02 * abs(delay - state.delay))
        state, before = found.state._replace(delay=delay), members
        if count > 2 and step @ last < 0:
            state = state._replace(parameters=state.parameters - step / 2)
        if count < _SORTINGS:
            members = _sort(tube, readings, state)
        if count and moved < _SETTLED and all(np.array_equal(a, b) for a, b in zip(before, members, strict=True)):
            break
        last = step
    return found, members, moved < 5 * _SETTLED


def solve_balance(tube: Tube, readings: Readings) -> Solution:
    """The zone is where the quality is between 0 and 1."""
    found, members, settled = _converge(tube, readings)
    state = found.state
    poor = not settled or max(found.loss.misfit, found.wall.misfit if found.wall else 0.0) > _POOR_FIT
    flags = ("poor_fit",) if poor else ()
    profile, heating = _profile(tube, state), tube.stage.process == "heating"
    reached = state.x[START] <= tube.stage.length if heating else members.after.any()
    if not reached or (not heating and state.x[END] > tube.stage.length):
        return Solution(None, (*flags, "incomplete"), profile)
    if not (members.before if heating else members.zone).any():
        raise Unreducible("no_couple_in_zone")
    again = partial(_again, tube, state, members, found.loss)
    return Solution(again(readings), flags, profile, _extras(tube, readings, found), again)


def _again(tube: Tube, state: State, members: Members, loss: Loss, readings: Readings) -> Zone:
    """One pass is enough, once the new readings are in the pressures and the zone's wall."""
    shift = np.interp(state.x, (0.0, tube.stage.length), readings[:2] - state.pressure[[0, -1]])
    state = state._replace(pressure=state.pressure + shift)
    if wall := _zone_wall(tube, readings, state.x, state.pressure, members):
        state = state._replace(difference=wall.difference)
    found = _improve(tube, readings, state, members, loss)
    return (_liquid_zone if tube.stage.process == "heating" else _two_phase_zone)(tube, readings, found, members)


def _excess(tube: Tube, readings: Readings) -> Floats:
    return tube.sign * (readings.wall - readings.t_surroundings)


def _first_guess(tube: Tube, readings: Readings) -> State:
    """Every length scales as 1/c, so one curve, stretched, is compared with the wall for all c at once."""
    length, excess = tube.stage.length, _excess(tube, readings)
    pressure = np.interp(np.arange(NODES), (START, NODES - 1), (readings.p_in, readings.p_out))
    path, parameters = trace(tube, readings, pressure), _PRIOR.copy()
    ratio = path.before.excess[0] / max(excess[0], 0.1 * path.reference) - 1
    parameters[RATIO_BEFORE.start] = math.log(min(max(0.8 * ratio, 0.02), 1.0))
    ends = length * np.geomspace(0.5 * max(tube.positions[0] / length, 1e-4), 30.0, 400)
    few = slice(None, None, len(excess) // 64 + 1)
    trials = []
    for zone_ratio in _ZONE_RATIOS:
        wall = path.saturation / (1 + zone_ratio)
        course = march(path, wall, parameters[None], 0.0)
        x = course.x[0]
        misses = np.abs(wall_along(course, wall, np.outer(x[END] / ends, tube.positions[few])) - excess[few]).sum(
            axis=1
        )
        trials.append((misses.min(), zone_ratio, x[END] / ends[misses.argmin()], x))
    _, zone_ratio, scale, x = min(trials, key=lambda trial: trial[0])
    parameters[SCALE], x = math.log(scale), x / scale
    x[-1] = max(x[-2], length)
    pressure = readings.p_in - _spread(tube, readings, path, x, pressure, 0.0).fall
    return State(parameters, x, pressure, path.saturation * zone_ratio / (1 + zone_ratio))


def _spread(tube: Tube, readings: Readings, path: Path, x: Floats, pressure: Floats, delay: float) -> friction.Spread:
    cells = friction_cells(tube, readings, path, x, pressure, delay)
    accuracy = 1e3 if math.isnan(path.state.mean.viscosity) else tube.settings.friction_accuracy
    return friction.spread(cells, readings.p_in - readings.p_out, accuracy, readings.doubts)


def _delay(tube: Tube, readings: Readings, found: Pass) -> float:
    """The transition, from abrupt to gradual, with which the model comes nearest to the measured drop."""
    if tube.section.is_bed:
        return 0.0
    where = (found.path, found.state.x, found.state.pressure)
    abrupt, gradual = (float(friction_cells(tube, readings, *where, delay).drop.sum()) for delay in (0.0, 1.0))
    return (
        min(max((abrupt - readings.p_in + readings.p_out) / (abrupt - gradual), 0.0), 1.0) if abrupt > gradual else 0.0
    )


def _differences(tube: Tube, readings: Readings, x: Floats, pressure: Floats) -> Floats:
    """Between saturation and each couple."""
    return tube.sign * (tube.fluid.saturation_temperature(np.interp(tube.positions, x, pressure)) - readings.wall)


def _sort(tube: Tube, readings: Readings, state: State) -> Members:
    """A couple is past the zone only if it has clearly left the zone's plateau, whatever the balance says."""
    start, end = state.x[START], state.x[END]
    along = (tube.positions - start) / (end - start)
    difference, excess = _differences(tube, readings, state.x, state.pressure), _excess(tube, readings)
    saturation, inside = excess + difference, tube.positions > 1.05 * start
    core = difference[inside & (along < 0.85)].tolist()
    plateau = median(core[-(len(core) // 4 + 1) :]) if len(core) else float(state.difference.mean())
    rise = np.minimum((1.5 if tube.condensing else 0.5) * abs(plateau), 0.25 * np.abs(saturation - plateau))
    departed = (difference - plateau) / (rise + 5 * tube.scatter)
    after = (departed > 1) & (along > 1)
    if not after.any():
        after = (departed > 1) & (along > 0.85)
    zone = inside & (along < 0.98) & ~after & ((departed < 2) | (along < 0.85))
    before = tube.positions < 0.98 * start
    if len(core) > 2:  # the first may still be in the leg before, where the wall is far from the plateau
        middle = median(core)
        astray = np.abs(difference - middle) / (abs(middle) + 5 * tube.scatter)
        before |= np.logical_and.accumulate(before | (astray > 2)) & (along < 0.15) & (np.abs(difference - middle) > 1)
        zone &= ~before & ((tube.positions > 1.25 * start) | (astray < 1))
    if len(tail := np.flatnonzero(after & (excess < _TAIL * saturation))):
        after[tail[0] + 1 :] = False
    return Members(before, zone, after)


def _improve(tube: Tube, readings: Readings, state: State, members: Members, loss: Loss | None = None) -> Pass:
    """One Gauss-Newton step on the loss law, then new pressures, then the wall in the zone."""
    path, length = trace(tube, readings, state.pressure), tube.stage.length
    zone_wall, prior = path.saturation - state.difference, _prior(tube, state)
    rows = state.parameters + (np.zeros((1, 1)) if loss else _STEP * np.eye(len(prior) + 1, len(prior), -1))
    course, excess = march(path, zone_wall, rows, length), _excess(tube, readings)
    modelled = _single_phase_wall(tube, course, members)
    residual = np.concatenate([excess[members.before], excess[members.after]]) - modelled[0]
    residual = np.concatenate([residual, prior - state.parameters])
    loss = loss or _linearise(tube, path, course, modelled, residual, state, members)
    step = loss.gain @ residual
    parameters = state.parameters + step / max(1.0, 3 * abs(step[SCALE]), 5 * abs(step[EXPONENT]), np.abs(step).max())
    doubted = parameters + np.array([readings.doubts.zone_start, readings.doubts.zone_end]) @ loss.doubts
    course = march(path, zone_wall, doubted[None], length)
    x = course.x[0]
    spread = _spread(tube, readings, path, x, state.pressure, state.delay)
    pressure = readings.p_in - spread.fall
    wall = _zone_wall(tube, readings, x, pressure, members)
    difference = np.minimum(wall.difference, 0.9 * path.saturation) if wall else state.difference
    return Pass(State(parameters, x, pressure, difference, state.delay), path, course, spread, wall, loss)


def _zone_wall(tube: Tube, readings: Readings, x: Floats, pressure: Floats, members: Members) -> WallFit | None:
    if not members.zone.any():
        return None
    nodes = x[START : END + 1]
    progress = np.interp(tube.positions[members.zone], nodes, PROGRESS)
    measured = _differences(tube, readings, x, pressure)[members.zone]
    return fit_wall(progress, measured, length_weights(nodes), tube.scatter, tube.condensing)


def _prior(tube: Tube, state: State) -> Floats:
    prior = _PRIOR.copy()
    prior[SCALE] = state.parameters[SCALE]  # nothing is assumed of it
    if tube.settings.loss_exponent is not None:
        prior[EXPONENT] = tube.settings.loss_exponent - 1
    return prior


def _prior_widths(tube: Tube) -> Floats:
    near = 0.15 if tube.section.is_bed else 1.0
    gas, liquid = (1.5, 0.3, near), (1.5, 0.07 if tube.section.is_bed else 0.2, near)
    widths = np.array([1.0, 0.1 if tube.settings.loss_exponent is None else 1e-4, *liquid, *liquid])
    widths[RATIO_BEFORE if tube.condensing else RATIO_AFTER] = gas
    return widths


def _single_phase_wall(tube: Tube, course: Course, members: Members) -> Floats:
    """The modelled excess at the couples before and after the zone. Each leg carries on past its end at the zone."""
    early, late = tube.positions[members.before], tube.positions[members.after]
    rows = []
    for x, before, after in zip(*course, strict=True):
        first = np.interp(early, x[: START + 1], before)
        first += np.maximum(early - x[START], 0.0) * ((before[-1] - before[0]) / x[START])
        last = np.interp(late, x[END:-1], after)
        last += np.maximum(x[END] - late, 0.0) * ((after[0] - after[8]) / (x[END + 8] - x[END]))
        rows.append(np.concatenate([first, last]))
    return np.exp(np.minimum(rows, 10.0))


def _linearise(
    tube: Tube, path: Path, course: Course, modelled: Floats, residual: Floats, state: State, members: Members
) -> Loss:
    count = modelled.shape[1]
    ratios = np.exp(state.parameters[[RATIO_BEFORE.start, RATIO_AFTER.start]])
    ratio = np.repeat(ratios, [members.before.sum(), members.after.sum()])
    saturation = np.repeat(path.saturation[[0, -1]], [members.before.sum(), members.after.sum()])
    crowd = math.sqrt(max(count / 30, 1.0))  # neighbours share the model's error, so more couples do not reduce it
    near = np.exp(np.abs(modelled[0] * (1 + ratio) - saturation) / -3.0) * (not tube.section.is_bed)
    model_error = crowd * modelled[0] * (_MODEL_ERROR[0] + ratio * (_MODEL_ERROR[1] + _MODEL_ERROR[2] * near))
    widths = np.concatenate([np.hypot(tube.scatter, model_error), _prior_widths(tube)])
    slopes = np.vstack([(modelled[1:] - modelled[0]).T / _STEP, np.eye(len(_PRIOR))]) / widths[:, None]
    gain = np.linalg.solve(slopes.T @ slopes, slopes.T) / widths
    misses = np.abs(residual / widths - slopes @ gain @ residual)[:count] if count else np.zeros(1)
    effects = gain * np.concatenate([model_error, widths[count:]]) * max(1.0, math.sqrt(np.mean(misses**2)))
    covariance, doubts = effects @ effects.T, []
    for node in (START, END):
        sensitivity = (course.x[1:, node] - course.x[0, node]) / _STEP
        doubts.append(covariance @ sensitivity / math.sqrt(max(sensitivity @ covariance @ sensitivity, 1e-18)))
        covariance = covariance - np.outer(doubts[-1], doubts[-1])
    return Loss(gain, np.array(doubts), float(misses.max()))


def _two_phase_zone(tube: Tube, readings: Readings, found: Pass, members: Members) -> Zone:
    x, pressure = found.state.x[START : END + 1], found.state.pressure[START : END + 1]
    weights, boiling = length_weights(x), tube.fluid.saturation_temperature(pressure)
    length, heat = float(x[-1] - x[0]), readings.flow * found.path.latent
    outer = float(weights @ found.state.difference)
    outer += readings.doubts.wall_between_couples * (found.wall.doubt if found.wall else 0.0)
    t_fluid, in_wall = float(weights @ boiling), heat / length * tube.wall_resistance
    t_wall = t_fluid - tube.sign * outer
    logarithmic = log_mean(*(tube.sign * (boiling[[0, -1]] - t_wall)).tolist())
    return Zone(
        start=float(x[0]),
        length=length,
        pressure=float(weights @ pressure),
        drop=found.spread.two_phase,
        share=found.spread.share,
        heat=heat,
        t_fluid=t_fluid,
        t_wall=t_wall,
        delta_t=outer - in_wall,
        delta_t_log=logarithmic and logarithmic - in_wall,
        couples=int(members.zone.sum()),
    )


def _liquid_zone(tube: Tube, readings: Readings, found: Pass, members: Members) -> Zone:
    x, pressure, leg = found.state.x[: START + 1], found.state.pressure[: START + 1], found.path.before
    weights, wall = length_weights(x), np.exp(found.course.wall_before[0])
    length, heat = float(x[-1]), readings.flow * float(leg.enthalpy[-1] - leg.enthalpy[0])
    difference, in_wall = leg.excess - wall, heat / length * tube.wall_resistance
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
        couples=int(members.before.sum()),
    )


def _profile(tube: Tube, state: State) -> dict[str, Floats]:
    x = np.unique(np.minimum(state.x, tube.stage.length))
    boiling = tube.fluid.saturation_temperature(np.interp(x, state.x, state.pressure))
    return {"x_m": x, "t_sat_k": boiling, "quality": np.interp(x, state.x, qualities(tube))}


def _extras(tube: Tube, readings: Readings, found: Pass) -> dict[str, float]:
    scale, exponent = found.state.parameters[[SCALE, EXPONENT]].tolist()
    outer = math.exp(scale) * readings.flow / (found.path.reference * math.pi * tube.section.outside)
    return {"h_outer_w_m2k": outer, "loss_exponent": 1 + exponent}
