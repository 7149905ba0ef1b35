"""Fits the parameters of `march` to the couples outside the zone, by least squares with a wide prior on each."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rigd.analysis.surroundings.march import (
    END,
    EXPONENT,
    RATIO_AFTER,
    RATIO_BEFORE,
    SCALE,
    START,
    Course,
    Route,
    between_nodes,
    march,
)
from rigd.analysis.surroundings.zones import Tube
from rigd.protocols.samples import Floats

PRIOR = np.array([0.0, 0.1, -2.0, 0.0, 0.0, -2.0, 0.0, 0.0])
_STEP = 1e-4
_IDENTITY = np.eye(len(PRIOR))
_NUDGES = _STEP * np.eye(len(PRIOR) + 1, len(PRIOR), -1)
_STEP_WEIGHTS = np.array([3.0, 5.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0])
"""No step moves a parameter by more than one over this."""
_MODEL_ERROR = (0.002, 0.02, 0.2)
"""What the model cannot follow at a single-phase couple: a share of its excess, one of its difference from the fluid,
and more of that in a pipe near saturation, where the wall may be wet."""
_LEAST_DEVIATION = 0.003
"""The share by which the march's own approximations may stretch every length."""


class Placement(NamedTuple):
    """The couples in each part of the tube. One that is too near a boundary to be placed is in none."""

    before: NDArray[np.bool_]
    zone: NDArray[np.bool_]
    after: NDArray[np.bool_]


class Loss(NamedTuple):
    """The loss law's fit, linearised: the parameters move by `gain` times the residuals of couples, then of priors."""

    gain: Floats
    deviations: Floats
    """Two rows of parameters: what one standard deviation of the model does to the zone's start and to its end."""
    misfit: float


def first_step(
    tube: Tube, route: Route, zone_wall: Floats, excess: Floats, placed: Placement, parameters: Floats
) -> tuple[Floats, Loss]:
    """One Gauss-Newton step of limited size, with the fit linearised afresh. `excess` is by couple."""
    course = march(route, zone_wall, parameters + _NUDGES, tube.stage.length)
    modelled = _single_phase_wall(tube, course, placed)
    residual = _residual(tube, excess, placed, modelled[0], parameters)
    loss = _linearise(tube, route, course, modelled, residual, parameters, placed)
    return _stepped(parameters, residual, loss), loss


def next_step(
    tube: Tube, route: Route, zone_wall: Floats, excess: Floats, placed: Placement, parameters: Floats, loss: Loss
) -> Floats:
    """The same for each row of `excess`, with a fit that is known."""
    rows = np.tile(parameters, (len(excess), 1))
    modelled = _single_phase_wall(tube, march(route, zone_wall, rows, tube.stage.length), placed)
    return _stepped(rows, _residual(tube, excess, placed, modelled, rows), loss)


def _residual(tube: Tube, excess: Floats, placed: Placement, modelled: Floats, parameters: Floats) -> Floats:
    measured = np.concatenate([excess[..., placed.before], excess[..., placed.after]], axis=-1)
    return np.concatenate([measured - modelled, _prior(tube, parameters) - parameters], axis=-1)


def _stepped(parameters: Floats, residual: Floats, loss: Loss) -> Floats:
    step = residual @ loss.gain.T
    return np.asarray(parameters + step / np.maximum(np.abs(step * _STEP_WEIGHTS).max(axis=-1, keepdims=True), 1.0))


def _prior(tube: Tube, parameters: Floats) -> Floats:
    prior = PRIOR + np.zeros(parameters.shape)
    prior[..., SCALE] = parameters[..., SCALE]  # nothing is assumed of it
    if tube.settings.loss_exponent is not None:
        prior[..., EXPONENT] = tube.settings.loss_exponent - 1
    return np.asarray(prior)


def _prior_widths(tube: Tube) -> Floats:
    """Standard deviations. A liquid's coefficient in a bed hardly varies along the leg; a gas's in a pipe does."""
    near = 0.07 if tube.section.is_bed else 1.0
    gas, liquid = (1.5, 0.3, near), (1.5, 0.04 if tube.section.is_bed else 0.2, near)
    widths = np.array([1.0, 0.1 if tube.settings.loss_exponent is None else 1e-4, *liquid, *liquid])
    widths[RATIO_BEFORE if tube.condensing else RATIO_AFTER] = gas
    return widths


def _single_phase_wall(tube: Tube, course: Course, placed: Placement) -> Floats:
    """The modelled excess at the couples before and after the zone. Each leg carries on past its end at the zone."""
    early, late = tube.positions[placed.before], tube.positions[placed.after]
    x, before, after = course
    start, end = x[:, START, None], x[:, END, None]
    first = between_nodes(early, x[:, : START + 1], before)
    first += np.maximum(early - start, 0.0) * ((before[:, -1:] - before[:, :1]) / start)
    last = between_nodes(late, x[:, END:-1], after)
    last += np.maximum(end - late, 0.0) * ((after[:, :1] - after[:, 8:9]) / (x[:, END + 8, None] - end))
    return np.asarray(np.exp(np.minimum(np.concatenate([first, last], axis=1), 10.0)))


def _linearise(
    tube: Tube, route: Route, course: Course, modelled: Floats, residual: Floats, parameters: Floats, placed: Placement
) -> Loss:
    count = modelled.shape[1]
    ratios = math.exp(parameters[RATIO_BEFORE.start]), math.exp(parameters[RATIO_AFTER.start])
    is_before = np.arange(count) < np.count_nonzero(placed.before)
    ratio, saturation = np.where(is_before, *ratios), np.where(is_before, route.saturation[0], route.saturation[-1])
    crowd = math.sqrt(max(count / 30, 1.0))  # neighbours share the model's error, so more couples do not reduce it
    near = np.exp(np.abs(modelled[0] * (1 + ratio) - saturation) / -3.0) * (not tube.section.is_bed)
    model_error = crowd * modelled[0] * (_MODEL_ERROR[0] + ratio * (_MODEL_ERROR[1] + _MODEL_ERROR[2] * near))
    widths = np.concatenate([np.hypot(tube.scatter, model_error), _prior_widths(tube)])
    slopes = np.concatenate([(modelled[1:] - modelled[0]).T / _STEP, _IDENTITY]) / widths[:, None]
    gain = np.linalg.solve(slopes.T @ slopes, slopes.T) / widths
    misses = np.abs(residual / widths - slopes @ gain @ residual)[:count] if count else np.zeros(1)
    effects = gain * np.concatenate([model_error, widths[count:]]) * max(1.0, math.sqrt(misses @ misses / len(misses)))
    covariance, deviations = effects @ effects.T, []
    covariance[SCALE, SCALE] += _LEAST_DEVIATION**2
    for node in (START, END):
        sensitivity = (course.x[1:, node] - course.x[0, node]) / _STEP
        deviations.append(covariance @ sensitivity / math.sqrt(max(sensitivity @ covariance @ sensitivity, 1e-18)))
        covariance = covariance - deviations[-1][:, None] * deviations[-1]
    return Loss(gain, np.array(deviations), float(misses.max()))
