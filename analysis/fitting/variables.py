"""The variables from which the papers find their groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rigd.analysis.fitting.pi import SI_BASE, PiGroup, buckingham_pi

_WITH_POWER = ("W", *SI_BASE)
_UNITS = {
    "h": "W/(m^2 K)",
    "delta_t": "K",
    "buoyancy": "kg/(m^2 s^2)",  # g (ρ_l − ρ_g)
    "h_fg": "W s/kg",
    "sigma": "kg/s^2",
    "d": "m",
    "l": "m",
    "v": "m/s",
    "dp": "kg/(m s^2)",
    "p_in": "kg/(m s^2)",
    "rho": "kg/m^3",
    "delta_rho": "kg/m^3",
    "cp": "W s/(kg K)",
    "k": "W/(m K)",
    "mu": "kg/(m s)",
    "porosity": "1",
}


@dataclass(frozen=True)
class PiProblem:
    """The arguments of `buckingham_pi` for one case."""

    variables: Mapping[str, str]
    repeating: Sequence[str]
    base: Sequence[str]

    def groups(self) -> list[PiGroup]:
        return buckingham_pi(self.variables, self.repeating, self.base)


def _problem(names: str, repeating: str, base: Sequence[str]) -> PiProblem:
    return PiProblem({name: _UNITS[name] for name in names.split()}, tuple(repeating.split()), base)


_PIPE = "d rho k mu delta_t"

PI_PROBLEMS = {
    "A condensation": _problem("h delta_t buoyancy h_fg d l v dp rho cp k mu", _PIPE, _WITH_POWER),
    "A pressure drop": _problem("dp v mu l p_in d rho", "p_in d rho", _WITH_POWER),
    "A evaporation": _problem("h delta_t buoyancy h_fg sigma d l v p_in rho cp k mu", _PIPE, _WITH_POWER),
    "B": _problem("h delta_t buoyancy h_fg d l sigma v dp rho cp k mu", _PIPE, _WITH_POWER),
    "C": _problem("h rho k h_fg cp delta_t mu sigma v delta_rho d porosity", "d rho k mu", SI_BASE),
}
"""Each paper's variables and base dimensions. The repeating variables are paper A's own, and assumed for B and C."""
