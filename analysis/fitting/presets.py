"""The forms of the papers' power laws, to fit again."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from rigd.analysis.correlations import CORRELATIONS
from rigd.analysis.fitting.data import Row, logarithms
from rigd.analysis.fitting.power_law import Agreement, PowerLaw, agreement, fit_power_law
from rigd.protocols.errors import InputError


@dataclass(frozen=True)
class Preset:
    """A paper's law as printed. Groups that it gives one exponent are one group here, such as "eu_p*re"."""

    name: str
    process: str
    state: str
    target: str
    coefficient: float
    exponents: Mapping[str, float]

    @property
    def groups(self) -> list[str]:
        return list(self.exponents)

    def fit(self, rows: Iterable[Row], *, fixed: Mapping[str, float] | None = None) -> PowerLaw:
        """The same form, with constants from these rows."""
        return fit_power_law(rows, self.target, self.groups, fixed=fixed)

    def agreement(self, rows: Iterable[Row]) -> Agreement:
        """How the printed constants do on these rows."""
        logs = logarithms(list(rows), [self.target, *self.groups])
        predicted = math.log(self.coefficient) + logs[:, 1:] @ np.array(list(self.exponents.values()))
        return agreement(np.exp(logs[:, 0]), np.exp(np.clip(predicted, -300, 300)))


def _tied(exponents: Mapping[str, float]) -> dict[str, float]:
    return {"*".join(key for key in exponents if exponents[key] == power): power for power in exponents.values()}


PRESETS: Mapping[str, Preset] = {
    law.name: Preset(law.name, law.processes[0], law.state, law.target, law.coefficient, _tied(law.exponents))
    for law in CORRELATIONS.values()
    if law.target and law.coefficient
}
"""By the paper's letter and the equation's number."""


def find_preset(name: str) -> Preset:
    """The preset of that name, in any letter case and with or without its hyphen."""
    for preset in PRESETS.values():
        if preset.name.replace("-", "") == name.strip().upper().replace("-", ""):
            return preset
    raise InputError(f"there is no preset '{name}'; choose from {', '.join(PRESETS)}")
