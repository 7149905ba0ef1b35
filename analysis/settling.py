"""Puts the change that was still to come, when a point was averaged, into its result and its budget."""

from collections.abc import Mapping

from rigd.analysis.stage import RESISTANCE, Findings, Inputs
from rigd.analysis.uncertainty.propagation import Error, Output, Values

_MOVED = {
    "h": {"h_w_m2k", "ua_w_k", "nu", "nu_liquid", RESISTANCE},
    "dp": {"dp_two_phase_pa", "dp_total_pa", "dp_friction_pa", "friction_factor"},
}


def allow_for_settling(found: Findings, stage: str, to_come: Mapping[str, float]) -> None:
    """Each share is a half-width of all that is in proportion to that result."""
    if not (to_come and (nearby := found.nearby)):
        return
    keys = {kind: (stage, f"{kind}_to_come") for kind in to_come}

    def unsettled(values: Values, outputs: Mapping[Output, float]) -> Mapping[Output, float]:
        for kind, key in keys.items():
            if share := values.get(key):
                names = ((output, output[0] if isinstance(output, tuple) else output) for output in outputs)
                outputs = {output: outputs[output] * (1 + share * (name in _MOVED[kind])) for output, name in names}
        return outputs

    found.add({key: to_come[kind] for kind, (_, key) in keys.items()})
    found.nearby = lambda many: list(map(unsettled, many, nearby(many)))
    found.inputs |= Inputs(assumptions=tuple(Error("settling", {key: to_come[kind]}) for kind, key in keys.items()))
