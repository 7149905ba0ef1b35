"""The results for which a point waits, h and ΔP, and how they follow the readings."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rigd.analysis.derived import Derivations
from rigd.analysis.reduction import following, prepared, through_the_stages
from rigd.analysis.stage import Findings
from rigd.analysis.uncertainty.propagation import Error, effects
from rigd.protocols.results import SteadyPoint
from rigd.protocols.rig import Rig
from rigd.protocols.settings import ReductionSettings

_AWAITED = {"h": ("h_w_m2k", "ua_w_k"), "dp": ("dp_two_phase_pa", "dp_total_pa")}
"""Each is the first of its keys that a stage has."""
_NUDGE_K, _NUDGE = 0.1, 1e-4


class Response(NamedTuple):
    value: float
    slopes: Mapping[str, float]
    """By channel: the share by which the value changes, over the change of that reading in SI."""
    strays: Sequence[str] = ()
    """The couples that it does without."""


Responses = dict[tuple[str, str], Response]
"""By the stage's name and `h` or `dp`."""


def responses(rig: Rig, point: SteadyPoint, settings: ReductionSettings, *, slopes: bool = True) -> Responses:
    """Those that the test stages have at these readings.

    The `slopes` are for a transient, so no stray couple is sought with them: leave out those that are known.
    """
    derivations, found, tested = Derivations(rig), Responses(), [stage.name for stage in rig.test_stages]
    with np.errstate(all="ignore"):
        point, known = prepared(rig, point, derivations)
        stages = through_the_stages(rig, point, known, point.values, settings, seeks_strays=not slopes, is_brief=True)
        for stage, findings in zip(rig.stages, stages, strict=True):
            if stage.name in tested:
                nudges = _nudges(rig, point, derivations, findings) if slopes else {}
                found |= {(stage.name, kind): one for kind, one in _of_stage(point, derivations, findings, nudges)}
    return found


def _nudges(rig: Rig, point: SteadyPoint, derivations: Derivations, found: Findings) -> dict[str, float]:
    """A small change in each sensor that the stage's results depend on."""
    read, formulas = derivations.sources(point, found.inputs.channels - found.idle), rig.formulas
    return {
        channel.name: _NUDGE_K if channel.kind.startswith("temperature") else _NUDGE * abs(point.values[channel.name])
        for channel in rig.channels
        if channel.name in read and channel.name not in formulas and point.values.get(channel.name)
    }


def _of_stage(
    point: SteadyPoint, derivations: Derivations, found: Findings, nudges: Mapping[str, float]
) -> list[tuple[str, Response]]:
    if not (nearby := found.nearby):
        return []
    errors = [Error(name, {name: step}) for name, step in nudges.items()]
    moved = effects(following(nearby, point, derivations), point.values, errors, found.lumped)
    kept = []
    for kind, keys in _AWAITED.items():
        if key := next((key for key in keys if moved.outputs.get(key)), None):
            value = moved.outputs[key]
            slopes = (moved.moves[:, list(moved.outputs).index(key)] / value / list(nudges.values())).tolist()
            if all(map(math.isfinite, slopes)):
                kept.append((kind, Response(value, dict(zip(nudges, slopes, strict=True)), found.strays)))
    return kept
