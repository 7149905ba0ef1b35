"""Every key and flag that a reduction can give."""

from collections.abc import Mapping
from types import MappingProxyType

from rigd.analysis.correlations import CORRELATIONS

UNCERTAIN_KEYS = ("zone_length_m", "dp_total_pa", "dp_two_phase_pa", "delta_t_k", "h_w_m2k", "nu")

_MEASURED = {
    "section": "The mounted tube",
    "stage": "The heat exchanger",
    "process": "condensation, evaporation or heating",
    "status": "ok, or failed if the readings give no result; a run also has timeout and skipped",
    "flags": "What is doubtful or missing, comma-separated",
    "method": "default or paper",
    "p_in_pa": "Absolute pressure at the stage's inlet",
    "p_out_pa": "Absolute pressure at the stage's outlet",
    "mass_flow_kg_s": "Mass flow",
    "t_inlet_k": "The fluid's temperature at the inlet",
    "t_surroundings_k": "The temperature around the tube",
    "zone_start_m": "From the inlet to the zone: the two-phase one, or for heating the liquid's",
    "zone_length_m": "The zone's length",
    "zone_couples": "How many wall couples were used in the zone",
    "dp_total_pa": "Inlet less outlet pressure",
    "dp_two_phase_pa": "The pressure drop over the two-phase zone",
    "dp_liquid_pa": "For heating, the pressure drop over the liquid zone",
    "heat_w": "The zone's heat flow",
    "t_fluid_k": "The fluid's mean temperature in the zone: saturation, or for heating the liquid's",
    "t_wall_k": "The outer wall's mean temperature in the zone",
    "delta_t_k": "The mean difference between the fluid and the inner wall",
    "h_w_m2k": "The zone's heat transfer coefficient",
    "h_log_mean_w_m2k": "The same from the log-mean difference",
    "h_outer_w_m2k": "The fitted outer coefficient, with the wall at saturation",
    "loss_exponent": "The fitted power of the wall's excess temperature that the heat loss follows",
    "nu": "Nusselt number; the apparent one in a bed",
    "re": "Reynolds number; the apparent one in a bed",
    "pr": "Prandtl number; the apparent one in a bed",
    "ga": "Galileo number",
    "ja": "Jakob number",
    "we": "Weber number",
    "l_d": "The zone's length over the bore, or in a bed over the equivalent diameter",
    "eu_dp": "Euler number on the two-phase drop",
    "eu_p": "Euler number on the inlet pressure",
    "dp_ratio": "The two-phase drop over the inlet pressure",
    "br": "Brinkman number, in a bed",
    "phi": "h V / (density cp h_fg) in a bed, with cp and h_fg in kJ",
    "bo": "Bond number, in a bed",
    "da": "Darcy number, in a bed",
    "porosity": "The bed's porosity",
    "v2_hfg": "The mean velocity squared over the latent heat, in a bed",
}


def _all_keys() -> dict[str, str]:
    keys = {}
    for key, meaning in _MEASURED.items():
        keys[key] = meaning
        if key in UNCERTAIN_KEYS:
            keys[f"u_{key}"] = f"The 95 % half-width of {key}"
    for law in CORRELATIONS.values():
        keys[law.key] = f"{law.measured} as {law.name} predicts it" + " (unreliable)" * (law.state == "unreliable")
    return keys | {"out_of_range": "The correlations above that are outside their valid range, comma-separated"}


RESULT_KEYS: Mapping[str, str] = MappingProxyType(_all_keys())
"""Each key's meaning, in the order in which results have them."""

FLAGS: Mapping[str, str] = MappingProxyType(
    {
        "unknown_section": "Failed: the rig has no section of this name",
        "no_pressure": "Failed: a pressure at an end of the stage is missing",
        "pressure_out_of_range": "Failed: the fluid has no liquid and vapour at the inlet or outlet pressure",
        "no_flow": "Failed: the flow is missing, zero or negative",
        "too_few_couples": "Failed: fewer than three wall couples are live, or six for the papers' lines",
        "no_couple_in_zone": "Failed: the zone falls between two couples",
        "no_zone": "Failed: the wall's profile does not have the zone's shape",
        "incomplete": "The whole zone is not in the tube, so it has no length, drop, h or Nu",
        "inlet_not_single_phase": "Incomplete: the inlet is not clearly gas for condensation, or liquid otherwise",
        "no_phase_change": "Incomplete: the surroundings cannot bring the fluid to saturation",
        "dead_couple": "A wall couple has no reading and is left out",
        "nominal_inlet": "The inlet temperature's channel has no reading, so a stand-in is used",
        "nominal_surroundings": "The surroundings' channel has no reading, so the nominal value is used",
        "poor_fit": "The wall does not follow a steady energy balance: look for a bad couple or a transient",
        "no_driving_difference": "The wall is on the wrong side of the fluid's temperature, so there is no h",
        "no_log_mean": "The differences at the zone's ends are not both positive, so there is no log-mean h",
        "single_phase_zone": "Heating: the zone is liquid, so it has dp_liquid_pa and no two-phase drop",
        "single_phase_exceeds_total": "The single-phase drops exceed the measured total, so there is no two-phase drop",
        "dp_modelled": "They exceed it within the sensors' error, so the drop is the friction model's share",
        "no_transport_data": "CoolProp lacks the fluid's viscosity or conductivity; what needs them is left out",
        "no_surface_tension": "CoolProp lacks the fluid's surface tension; what needs it is left out",
        "unresolved": "The 95 % half-width of h or of the two-phase drop passes half its size",
        "unresolved_h": "Unresolved: h and Nu",
        "unresolved_dp": "Unresolved: the two-phase drop",
    }
)
"""The flags that a reduction adds to those that the point already has."""
