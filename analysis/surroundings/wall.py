"""The difference between saturation and the wall all along the zone, from the few couples that are in it."""

from typing import NamedTuple

import numpy as np

from rigd.analysis.surroundings.march import PROGRESS
from rigd.analysis.surroundings.zones import Tube
from rigd.protocols.samples import Floats

_SIZES = {
    True: np.array([100.0, 0.3, 0.15, 0.05, 0.02, 3.0, 0.3, 0.1]),
    False: np.array([100.0, 0.5, 0.15, 0.05, 0.02, 0.3, 0.1, 0.1]),
}
"""How large each shape may be, beside the mean difference, where a pipe has a film of condensate and elsewhere."""
_ROUGHNESS = 0.01
"""The part of the difference at a couple that no smooth curve follows."""
_LEGENDRE = np.array(
    [[0, 0, 0, 0, 1], [0, 0, 0, 1, 0], [0, 0, 1.5, 0, -0.5], [0, 2.5, 0, -1.5, 0], [4.375, 0, -3.75, 0, 0.375]]
).T
"""Each polynomial is a column, with its highest power first."""
_ENDS, _END_RATES = np.array([0.0, 1.0]), np.array([-20.0, 20.0])
_IDENTITY = np.eye(8)


class WallFit(NamedTuple):
    """A smooth curve through the couples' differences; or one for each of their rows."""

    difference: Floats
    """At each node of the zone, in K."""
    deviation: Floats
    """The standard deviation of its mean that the gaps between couples leave, apart from the couples' own errors."""
    misfit: Floats
    """The largest residual, in standard deviations."""


def _shapes(progress: Floats, condensing: bool) -> Floats:
    """Four Legendre polynomials after the constant, the rise of a liquid film's resistance, and one for each end."""
    quality = 1 - progress if condensing else progress
    u = 2 * quality - 1
    shapes = np.empty((*u.shape, 8))
    shapes[..., :5] = np.vander(u.ravel(), 5).reshape(*u.shape, 5) @ _LEGENDRE
    shapes[..., 5] = 1 / (1 + 3 * quality**0.9) - 0.44
    shapes[..., 6:] = np.exp((quality[..., None] - _ENDS) * _END_RATES)
    return shapes


_AT_NODES = {condensing: _shapes(PROGRESS, condensing) for condensing in (True, False)}


def fit_wall(progress: Floats, difference: Floats, weights: Floats, tube: Tube) -> WallFit:
    """Regression with a Gaussian prior on each shape, so it needs only one couple and does not chase noise.

    The amounts are (AᵀA + I)⁻¹ Aᵀ δ / s, for differences δ with noise s in K, and A the shapes times their prior sizes
    over s. The shapes and sizes are rigd's own, for qualities from 0 to 1.
    `progress` and `difference` are by couple, and `weights` give the length mean over the zone's nodes.
    """
    scatter, condensing = tube.scatter, tube.condensing
    difference = difference[..., None]
    level = np.hypot(difference.sum(axis=-2, keepdims=True) / difference.shape[-2], scatter)
    noise, sizes = np.hypot(scatter, _ROUGHNESS * level), _SIZES[condensing and not tube.section.is_bed] * level
    shapes, nodes = _shapes(progress, condensing) * (sizes / noise), _AT_NODES[condensing] * sizes
    across, scaled = shapes.swapaxes(-1, -2), difference / noise
    covariance = np.linalg.inv(across @ shapes + _IDENTITY)
    amounts, spread = covariance @ (across @ scaled), (weights[..., None, :] @ nodes @ covariance)[..., 0, :]
    misfit = np.abs(scaled - shapes @ amounts)[..., 0].max(axis=-1)
    return WallFit((nodes @ amounts)[..., 0], np.sqrt((spread * spread).sum(axis=-1)), misfit)
