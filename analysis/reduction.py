"""From a steady point to a result for each stage, with its uncertainty."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from rigd.analysis.checks import corrected
from rigd.analysis.derived import Derivations
from rigd.analysis.keys import LOCAL_KEYS, RESULT_KEYS, UNCERTAIN_KEYS
from rigd.analysis.measured import reduce_measured
from rigd.analysis.settling import allow_for_settling
from rigd.analysis.stage import RESISTANCE, Findings, Inputs, Task, Unreducible, Way
from rigd.analysis.surroundings.way import reduce_bare_tube
from rigd.analysis.uncertainty.instruments import instrument_errors
from rigd.analysis.uncertainty.known import Known
from rigd.analysis.uncertainty.propagation import Effects, Error, Output, Outputs, Values, draw, effects
from rigd.protocols.errors import InputError
from rigd.protocols.results import Reduction, Result, SteadyPoint
from rigd.protocols.rig import Rig, Stage
from rigd.protocols.settings import ReductionSettings

RESOLVED = 0.5
"""The largest half-width, as a share of the value, that still resolves it."""
_NUMERICAL = (ArithmeticError, np.linalg.LinAlgError)
_NEEDS_A_WIDTH = ("h_w_m2k", "dp_two_phase_pa", "friction_factor", "ua_w_k")
_OWN = ("noise", "settling")
_BY_SECTION = ("thermocouples", "layered_air", "soak", "drift", "bore")


def reduce_point(
    rig: Rig, point: SteadyPoint, settings: ReductionSettings = ReductionSettings(), *, uncertainty: bool = True
) -> list[Reduction]:
    """One reduction for each stage. Bad readings never raise: they give flags, or the status `failed`."""
    derivations = Derivations(rig)
    with np.errstate(all="ignore"):
        point, known = prepared(rig, point, derivations)
        return [
            _finished(found, _effects(rig, point, known, derivations, found) if uncertainty else None, point)
            for found in through_the_stages(rig, point, known, point.values, settings)
        ]


def unreduced(rig: Rig, point: SteadyPoint) -> list[Reduction]:
    """A failed result for each stage, with nothing but the point's own flags."""
    return [
        Reduction(_heading(point, stage) | {"status": "failed", "flags": ",".join(point.flags)}) for stage in rig.stages
    ]


def _heading(point: SteadyPoint, stage: Stage) -> Result:
    return {"section": point.section, "stage": stage.name, "process": stage.process, "status": "ok"}


def monte_carlo(
    rig: Rig, point: SteadyPoint, settings: ReductionSettings = ReductionSettings(), *, draws: int = 1000, seed: int = 0
) -> list[dict[str, tuple[float, float]]]:
    """For each stage, the 2.5th and 97.5th percentile of each uncertain value, with every error drawn at random.

    Each draw is reduced afresh. A value that more than 2.5 % of the draws lack has no such interval and is left out.
    """
    if draws < 40:
        raise InputError(f"{draws} draws are too few for a 95 % interval; give at least 40")
    derivations, intervals = Derivations(rig), []
    with np.errstate(all="ignore"):
        point, known = prepared(rig, point, derivations)
        stages = list(through_the_stages(rig, point, known, point.values, settings))
        strays = {name for found in stages for name in found.strays}
        point = replace(point, values={name: value for name, value in point.values.items() if name not in strays})
        for i, found in enumerate(stages):
            rows, moved = [], _effects(rig, point, known, derivations, replace(found, idle=frozenset()))
            for drawn in draw(point.values, moved.errors, draws, seed) if moved else ():
                values = derivations.follow(point, drawn)
                again = through_the_stages(rig, point, known, values, settings, seeks_strays=False)
                nearby = next(islice(again, i, None)).nearby
                rows.append(guarded(nearby, [values])[0] if nearby else {})
            columns = {key: [row[key] for row in rows if key in row] for key in UNCERTAIN_KEYS}
            ends = {key: np.percentile(v, [2.5, 97.5]) for key, v in columns.items() if len(v) >= 0.975 * draws}
            intervals.append({key: (float(low), float(high)) for key, (low, high) in ends.items()})
    return intervals


def prepared(rig: Rig, point: SteadyPoint, derivations: Derivations) -> tuple[SteadyPoint, Known]:
    """With its formulas worked out, and corrected for calibrations and checks."""
    point, known = corrected(rig, derivations.complete(_finite(point)))
    return _finite(point), known


def _finite(point: SteadyPoint) -> SteadyPoint:
    values = {name: float(value) for name, value in point.values.items() if abs(value) < 1e12}
    return replace(point, values=values, errors={name: e for name, e in point.errors.items() if 0 <= e < 1e12})


def _way(stage: Stage) -> Way:
    return reduce_bare_tube if stage.is_bare else reduce_measured


def through_the_stages(
    rig: Rig,
    point: SteadyPoint,
    known: Known,
    values: Values,
    settings: ReductionSettings,
    *,
    seeks_strays: bool = True,
    is_brief: bool = False,
) -> Iterator[Findings]:
    """Each stage is handed the outlet of the one before."""
    upstream = None
    for stage in rig.stages:
        found = Findings(_heading(point, stage))
        try:
            try:
                section = rig.section(point.section).widened(known.bore.value if known.bore else 0.0)
            except ValueError:
                raise Unreducible("unknown_section") from None
            loss = known.losses.get(stage.name)
            fitted = rig.fitted(stage.model_copy(update={"loss": loss.value}) if loss else stage, section)
            _reduce(Task(rig, *fitted, settings, point, values, upstream, known, seeks_strays, is_brief), found)
            allow_for_settling(found, stage.name, point.to_come.get(stage.name, {}))
        except Unreducible as reason:
            found.values["status"] = "failed"
            found.flags.append(str(reason))
        upstream = found.outlet
        yield found


def _reduce(task: Task, found: Findings) -> None:
    known, live = task.known, task.live_wall
    found.add({"section": task.section.name, "checks": ",".join(known.checks) or None})
    found.add({"bore_m": known.bore and task.section.bore, "noncondensing_fraction": known.gas and known.gas.value})
    found.add({"loss_w_k": task.stage.loss if task.stage.name in known.losses else None})
    found.strays = [name for name in task.wall if name in task.point.strays]
    is_lacking = any(name not in live and name not in found.strays for name in task.wall)
    found.flags += ["dead_couple"] * (is_lacking and "dry_out" not in task.point.flags)
    try:
        _way(task.stage)(task, found)
    except _NUMERICAL:
        found.nearby = found.outlet = None
        raise Unreducible("numerical_trouble") from None
    finally:
        used = {name: x for name, x in live.items() if name not in found.strays}
        found.profile |= {"wall_x_m": list(used.values()), "wall_k": [task.values[name] for name in used]}
        found.add({"stray_couples": ",".join(found.strays) or None})
        found.flags[:0] = ["stray_couple"] * bool(found.strays)


def _errors(rig: Rig, point: SteadyPoint, known: Known, derivations: Derivations, inputs: Inputs) -> list[Error]:
    channels, densities = derivations.sources(point, inputs.channels), derivations.densities(point.values)
    errors = [*instrument_errors(rig, point, known, channels, inputs.references, densities), *inputs.assumptions]
    errors = [e._replace(moves={k: v for k, v in e.moves.items() if 0 < abs(v) < math.inf}) for e in errors]
    return [error for error in errors if error.moves]


def guarded(nearby: Outputs, many: Sequence[Values]) -> Sequence[Mapping[Output, float]]:
    """Empty for those readings that give no result."""
    try:
        return nearby(many)
    except (*_NUMERICAL, Unreducible):
        return [{}] if len(many) == 1 else [guarded(nearby, [values])[0] for values in many]


def following(nearby: Outputs, point: SteadyPoint, derivations: Derivations) -> Outputs:
    """For readings of which some were moved, with all that follows from those."""
    return lambda many: guarded(nearby, [derivations.follow(point, values) for values in many])


def _effects(rig: Rig, point: SteadyPoint, known: Known, derivations: Derivations, found: Findings) -> Effects | None:
    if not (nearby := found.nearby):
        return None
    inputs = found.inputs._replace(channels=found.inputs.channels - found.idle)
    errors = _errors(rig, point, known, derivations, inputs)
    moved = effects(following(nearby, point, derivations), point.values, errors, found.lumped)
    return moved.leaning_on("delta_t_k")


def _finished(found: Findings, moved: Effects | None, point: SteadyPoint) -> Reduction:
    result, local = dict(found.values), {position: dict(row) for position, row in found.local.items()}
    widths = moved.budget() if moved else {}
    parts = {key: widths[key] for key in UNCERTAIN_KEYS if key in widths and key in result}
    result |= {f"u_{key}": width for key, sources in parts.items() if (width := math.hypot(*sources.values()))}
    for output, sources in widths.items():
        if isinstance(output, tuple) and (width := math.hypot(*sources.values())):
            key, row = output[0], local[output[1]]
            if key == RESISTANCE and "h_w_m2k" in row:
                row["u_h_w_m2k"] = width * float(row["h_w_m2k"]) ** 2
            elif key in row:
                row[f"u_{key}"] = width
    flags = [*point.flags, *found.flags, *(_unresolved(result, found.flags) if widths else ())]
    if moved and any(key in result and key not in widths for key in _NEEDS_A_WIDTH):
        flags.append("no_uncertainty")
    result["flags"] = ",".join(dict.fromkeys(flags))
    rows = [_in_order(row | _interval(row), LOCAL_KEYS) for row in local.values()]
    shared = _shared(moved, result) if moved else {}
    return Reduction(_in_order(result | _interval(result), RESULT_KEYS), found.profile, parts, rows, shared)


def _shared(moved: Effects, result: Result) -> dict[str, dict[str, float]]:
    """All but noise and settling come back at the next point. Some are new with each section, and bear its name."""
    keys = [(i, key) for i, key in enumerate(moved.outputs) if isinstance(key, str) and result.get(key)]
    sizes, shared = np.array([result[key] for _, key in keys], dtype=float), {}
    for name, moves in moved.independent().items():
        shares = zip(keys, (moves[[i for i, _ in keys]] / sizes).round(5).tolist(), strict=True)
        if name.partition(" ")[0] not in _OWN and (kept := {k: s for (_, k), s in shares if 1e-4 < abs(s) < math.inf}):
            shared[f"{name} of {result['section']}" if name.partition(" ")[0] in _BY_SECTION else name] = kept
    return shared


def _in_order(values: Result, keys: Mapping[str, str]) -> Result:
    return {key: values[key] for key in keys if key in values}


def _interval(values: Result) -> Result:
    """h = q/ΔT, so its errors are symmetric in 1/h: with s = u/h, it runs from h/(1 + s) to h/(1 − s), if s < 1."""
    if "u_h_w_m2k" not in values:
        return {}
    h = float(values["h_w_m2k"])
    share = float(values["u_h_w_m2k"]) / h
    return {"h_low_w_m2k": h / (1 + share), **({"h_high_w_m2k": h / (1 - share)} if share < 1 else {})}


def _unresolved(values: Result, flags: list[str]) -> list[str]:
    def wide(key: str) -> bool:
        return key in values and float(values.get(f"u_{key}", 0.0)) > RESOLVED * abs(float(values[key]))

    found = ["unresolved_h"] * (wide("h_w_m2k") or wide("nu") or wide("delta_t_k"))
    found += ["unresolved_dp"] * (wide("dp_two_phase_pa") or wide("dp_friction_pa") or "dp_modelled" in flags)
    return ["unresolved", *found] if found else []
