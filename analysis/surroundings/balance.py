"""The default reduction: the energy balance of `march`, with its loss to the surroundings fitted to the wall."""

import math
from functools import partial
from statistics import median

import numpy as np

from rigd.analysis.stage import Unreducible
from rigd.analysis.surroundings.gradients import Contents
from rigd.analysis.surroundings.loss import PRIOR, Loss, Placement, first_step
from rigd.analysis.surroundings.march import (
    END,
    EXPONENT,
    NODES,
    RATIO_BEFORE,
    SCALE,
    START,
    Course,
    Path,
    march,
    qualities,
    trace,
    wall_along,
)
from rigd.analysis.surroundings.nearby import Nearby
from rigd.analysis.surroundings.passes import Pass, Seen, State, differences, flowing, friction_accuracy, make_pass
from rigd.analysis.surroundings.spreading import spread
from rigd.analysis.surroundings.zones import Readings, Solution, Tube
from rigd.protocols.samples import Floats

_ZONE_RATIOS = np.array([0.015, 0.06, 0.2, 0.5])
"""The zone's inner over outer resistance, as tried by the first search."""
_TRIED_ENDS = np.linspace(0.0, 1.0, 400)
_TAIL = 0.01
"""Couples nearer to the surroundings than this share of saturation's excess say nothing of the zone."""
_SORTINGS, _MOST_PASSES, _SETTLED = 4, 14, 2e-3
_POOR_FIT = 6.0
"""Standard deviations."""
_NEAR = np.linspace(0.98, 1.02, 5)
"""Shares of a couple's position."""
_WET_FROM = 0.55
"""Of the way to the zone's start."""


def _converge(tube: Tube, readings: Readings) -> tuple[Pass, Path, Placement, Loss, bool]:
    """The last pass, what it went by, and whether it had settled. A step that turns back is halved."""
    seen = Seen.of(tube, readings)
    state = _first_guess(tube, readings, seen)
    placed, last = _sort(tube, seen, state), np.zeros(len(PRIOR))
    for count in range(_MOST_PASSES):
        path, stream = flowing(tube, readings, state.pressure, state.delay)
        zone_wall = path.saturation - state.difference
        parameters, loss = first_step(tube, path.route, zone_wall, seen.excess, placed, state.parameters)
        found = make_pass(tube, seen, state._replace(parameters=parameters), stream, placed, loss)
        step, x = parameters - state.parameters, found.state.x
        moved = max(abs(x[START] - state.x[START]), abs(x[END] - state.x[END])) / state.x[END]
        delay = _delay(tube, readings, path, found.state) if count else 0.0
        moved = max(moved, 0.01 * np.abs(step).max(), 0.02 * abs(delay - state.delay))
        state, before = found.state._replace(delay=delay), placed
        if count > 2 and step @ last < 0:
            state = state._replace(parameters=state.parameters - step / 2)
        if count < _SORTINGS:
            placed = _sort(tube, seen, state)
        if count and moved < _SETTLED and all(np.array_equal(a, b) for a, b in zip(before, placed, strict=True)):
            break
        last = step
    return found, path, placed, loss, moved < 5 * _SETTLED


def solve_balance(tube: Tube, readings: Readings) -> Solution:
    """The zone is where the quality is between 0 and 1."""
    found, path, placed, loss, settled = _converge(tube, readings)
    state, misfit = found.state, max(loss.misfit, float(found.wall.misfit) if found.wall else 0.0)
    flags = ["poor_fit"] * (not settled or misfit > _POOR_FIT)
    heating, (start, end) = tube.stage.process == "heating", state.x[[START, END]].tolist()
    last, first = start if heating else end, tube.positions[0]
    flags += ["zone_not_bracketed"] * bool(
        (not heating and start < first) or tube.positions[-1] < last < tube.stage.length
    )
    inside = np.flatnonzero(placed.zone).tolist()
    edges = (*inside[:1], *inside[-1:])
    misses = partial(_misses, tube, readings.t_surroundings, path, found)
    solution = Solution(None, tuple(flags), _profile(tube, state), misses=misses, misfit=misfit, edges=edges)
    if last > tube.stage.length or not (heating or placed.after.any()):
        return solution._replace(flags=(*flags, "incomplete"))
    if not (placed.before if heating else placed.zone).any():
        raise Unreducible("no_couple_in_zone")
    nearby = Nearby(state, placed, loss)
    idle, extras = tuple(np.flatnonzero(~np.any(placed, axis=0)).tolist()), _extras(tube, readings, path, state)
    return solution._replace(zone=nearby([tube], [readings])[0], extras=extras, nearby=nearby, idle=idle)


def _misses(tube: Tube, air: float, path: Path, found: Pass, positions: Floats, wall: Floats) -> Floats:
    """From the modelled wall near each couple, so that one on a steep part or at a boundary has some room.

    Shortly before the zone, a pipe's wall may already be wet or boiling, and so anywhere up to saturation.
    """
    near = wall_along(found.course, path.saturation - found.state.difference, np.outer(_NEAR, positions))
    excess, along = tube.sign * (wall - air), positions / found.state.x[START]
    may_be_wet = (along > _WET_FROM) & (along < 1) & (not tube.section.is_bed)
    most = np.maximum(near.max(axis=0), may_be_wet * path.saturation[0])
    return np.asarray(np.maximum(np.maximum(near.min(axis=0) - excess, excess - most), 0.0))


def _first_guess(tube: Tube, readings: Readings, seen: Seen) -> State:
    """Every length scales as 1/c, so one curve, stretched, is compared with the wall for all c at once."""
    length, excess = tube.stage.length, seen.excess
    pressure = np.interp(np.arange(NODES), (START, NODES - 1), (readings.p_in, readings.p_out))
    path, parameters = trace(tube, readings, pressure), PRIOR.copy()
    ratio = path.before.excess[0] / max(excess[0], 0.1 * path.reference) - 1
    parameters[RATIO_BEFORE.start] = math.log(min(max(0.8 * ratio, 0.02), 1.0))
    nearest = 0.5 * max(tube.positions[0] / length, 1e-4)
    ends, few = length * nearest * (30.0 / nearest) ** _TRIED_ENDS, slice(None, None, len(excess) // 64 + 1)
    walls, trials = path.saturation / (1 + _ZONE_RATIOS[:, None]), []
    courses = march(path.route, walls, np.tile(parameters, (len(walls), 1)), 0.0)
    shares = tube.positions[few, None] / ends[::-1]  # rising, in which order they are quickest to look up
    for zone_ratio, wall, course in zip(_ZONE_RATIOS.tolist(), walls, map(Course, *courses), strict=True):
        misses = np.abs(wall_along(course, wall, course.x[END] * shares) - excess[few, None]).sum(axis=0)[::-1]
        trials.append((misses.min(), zone_ratio, course.x[END] / ends[misses.argmin()], course.x))
    _, zone_ratio, scale, x = min(trials, key=lambda trial: trial[0])
    parameters[SCALE], x = math.log(scale), x / scale
    x[-1] = max(x[-2], length)
    cells = Contents(tube, readings, path, pressure).gradients().cells(tube, x)
    pressure = readings.p_in - spread(cells, seen.drop, friction_accuracy(tube, path), seen.friction).fall
    return State(parameters, x, pressure, path.saturation * zone_ratio / (1 + zone_ratio))


def _delay(tube: Tube, readings: Readings, path: Path, state: State) -> float:
    """The transition, from abrupt to gradual, with which the model comes nearest to the measured drop."""
    if tube.section.is_bed or tube.section.coil:
        return 0.0
    contents, inside = Contents(tube, readings, path, state.pressure), np.minimum(state.x, tube.stage.length)
    lengths, first = inside[1:] - inside[:-1], contents.gradients()
    abrupt, relief = (
        float((first.friction + first.weight) @ lengths),
        float((first.friction - contents.friction(1.0)) @ lengths),
    )
    return min(max((abrupt - readings.p_in + readings.p_out) / relief, 0.0), 1.0) if relief > 0 else 0.0


def _sort(tube: Tube, seen: Seen, state: State) -> Placement:
    """A couple is past the zone only if it has clearly left the zone's plateau, whatever the balance says."""
    start, end = state.x[START], state.x[END]
    along = (tube.positions - start) / (end - start)
    difference, excess = differences(tube, seen, state.x, state.pressure), seen.excess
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
    return Placement(before, zone, after)


def _profile(tube: Tube, state: State) -> dict[str, Floats]:
    x = np.unique(np.minimum(state.x, tube.stage.length))
    boiling = tube.fluid.saturation_temperature(np.interp(x, state.x, state.pressure))
    return {"x_m": x, "t_sat_k": boiling, "quality": np.interp(x, state.x, qualities(tube))}


def _extras(tube: Tube, readings: Readings, path: Path, state: State) -> dict[str, float]:
    """The fitted loss law as h_outer = ṁ c / (π D_o θ_ref) in W/(m² K), which holds at θ_ref, and its power 1 + n."""
    scale, exponent = state.parameters[[SCALE, EXPONENT]].tolist()
    outer = math.exp(scale) * readings.flow / (path.reference * math.pi * tube.section.outside)
    return {"h_outer_w_m2k": outer, "loss_exponent": 1 + exponent}
