"""Spreads a bare tube's measured pressure drop over its legs and its zone."""

from typing import NamedTuple

import numpy as np

from rigd.analysis.friction import mass_flux
from rigd.analysis.surroundings.zones import Assumptions
from rigd.protocols.rig import Section
from rigd.protocols.samples import Floats

_TWO_PHASE_DEVIATION = 1.0
_SHAPE_DEVIATION = 0.06
_COIL_DEVIATION = 0.03
_SINGLE_PHASE_DEVIATION = ((1900.0, 2100.0, 3000.0, 4000.0), (0.002, 0.15, 0.03, 0.015))
"""Standard deviations as a share of the modelled drop; the last against Re, since transition is ill known."""


class Cells(NamedTuple):
    """The modelled drop in Pa over each cell of the tube."""

    drop: Floats
    deviation: Floats
    """The standard deviation of a single-phase cell's drop."""
    zone: slice
    """The two-phase cells."""
    tilt: Floats
    """From −1 to 1 along the two-phase cells."""
    weight: Floats
    """What lifting the fluid adds to `drop`."""


class Spread(NamedTuple):
    """A measured drop, shared out. It has rows if the cells have."""

    fall: Floats
    """From the inlet to each node."""
    two_phase: Floats
    """What is left for the two-phase cells, which may be negative. The profile is then simply scaled."""
    share: Floats
    """Their part of the total by the model alone."""
    weight: Floats


def single_phase_deviation(section: Section, flow: float, viscosity: Floats) -> Floats:
    """The standard deviation of `single_phase`, as a share of it: rigd's own estimate against Re = G D / μ."""
    if section.coil:
        return np.full(len(viscosity), _COIL_DEVIATION)
    reynolds = mass_flux(section, flow) * section.bore / viscosity
    return np.interp(0 * reynolds if section.is_bed else reynolds, *_SINGLE_PHASE_DEVIATION)


def assumed(off: Assumptions) -> tuple[float, ...]:
    """How far the three errors of `spread` are taken to be off, and then the two-phase model's shape."""
    return off.two_phase_friction, off.single_phase_friction, off.friction_scale, off.two_phase_shape


def spread(cells: Cells, total: Floats, scale_accuracy: float, deviations: Floats) -> Spread:
    """Shares the difference between the measured and the modelled total among the model's errors, by their variance.

    Error k takes σ_k² / Σσ² of it, in Pa: least squares for independent errors, whose sizes are rigd's own estimates.
    The errors are three: of the two-phase model, of the single-phase factor, and of a scale common to both. The first
    is far the largest, so this is nearly the total less the single-phase drops, unless those are in transition.
    `deviations` are `assumed`'s.
    """
    zone, weight = (..., cells.zone), cells.weight.sum(axis=-1)
    model, errors, total = cells.drop.copy(), np.zeros((3, *cells.drop.shape)), total - weight
    model[zone] *= 1 + _SHAPE_DEVIATION * deviations[..., 3:] * cells.tilt
    errors[0][zone], errors[1], errors[2] = _TWO_PHASE_DEVIATION * model[zone], cells.deviation, model
    errors[2] *= scale_accuracy / 1.96
    sizes, off, modelled = errors.sum(axis=-1), deviations[..., :3].T, model.sum(axis=-1)
    amounts = off + sizes * ((total - modelled - (off * sizes).sum(axis=0)) / (sizes * sizes).sum(axis=0))
    drop, scale = model + (amounts[..., None] * errors).sum(axis=0), total / modelled
    left, lifted = drop[zone].sum(axis=-1), cells.weight[zone].sum(axis=-1)
    if drop.min() < 0:
        drop = np.where(drop.min(axis=-1, keepdims=True) < 0, model * scale[..., None], drop)
    fall = np.zeros((*drop.shape[:-1], drop.shape[-1] + 1))
    (drop + cells.weight).cumsum(axis=-1, out=fall[..., 1:])
    return Spread(fall, left + lifted, scale * sizes[0] / _TWO_PHASE_DEVIATION + lifted, weight)
