"""Check values of the groups and correlations."""

import math
from dataclasses import replace

import pytest

from rigd.analysis import CORRELATIONS, Conditions, dimensionless_groups, predictions, saturation_temperature
from rigd.protocols.errors import InputError
from support.steady_tubes import setup_of


@pytest.fixture
def pipe():
    section = setup_of("micropipe-condensation").rig.section("d1.0")
    return Conditions("CO2", section, "condensation", 4e6, 5.3e-5, length=5.0, delta_t=1.0, dp_two_phase=114e3)


@pytest.fixture
def bed():
    section = setup_of("porous-condensation").rig.section("sand5.15")
    return Conditions("CO2", section, "condensation", 4.3e6, 1.6e-4, length=2.0, delta_t=5.0, dp_two_phase=3e4)


@pytest.mark.parametrize(
    ("kpa", "celsius"), [(3200, -3.19), (3600, 1.23), (4000, 5.30), (4500, 9.98), (4700, 11.74), (4800, 12.60)]
)
def test_saturation(kpa, celsius):
    assert saturation_temperature("CO2", kpa * 1e3) - 273.15 == pytest.approx(celsius, abs=0.01)


@pytest.mark.parametrize(("fluid", "pressure"), [("CO2", 1e5), ("CO2", 8e6), ("CO2", math.nan), ("Phlogiston", 1e6)])
def test_no_saturation_is_bad_input(fluid, pressure):
    with pytest.raises(InputError, match=fluid):
        saturation_temperature(fluid, pressure)


def test_pipe_check_values(pipe):
    groups = dimensionless_groups(replace(pipe, h=pipe.flow * pipe.saturated.latent_heat / (math.pi * 1e-3 * 5)))
    assert groups["re"] == pytest.approx(3122, abs=1)
    assert groups["pr"] == pytest.approx(2.08, abs=0.005)
    assert groups["nu"] == pytest.approx(11.51, abs=0.005)
    assert CORRELATIONS["A-24"].predict(pipe) == pytest.approx(114e3, abs=500)
    assert CORRELATIONS["A-17"].predict(pipe) == pytest.approx(10.1, abs=0.05)
    assert CORRELATIONS["A-30"].predict(pipe) == pytest.approx(19.5, abs=0.05)
    assert CORRELATIONS["B-19"].predict(pipe) > 1e13


def test_bed_check_values(bed):
    groups = dimensionless_groups(bed)
    assert bed.velocity == pytest.approx(3.07e-3, abs=5e-6)
    assert groups["we"] == pytest.approx(3.98e-2, abs=5e-5)
    assert groups["br"] == pytest.approx(4.7e-9, abs=5e-11)
    assert CORRELATIONS["C-19"].predict(bed) == pytest.approx(140, abs=0.5)


def test_chato_and_whitaker_from_coolprop_directly(pipe, bed):
    from CoolProp.CoolProp import PropsSI

    rho, mu, k, cp, h_l = (PropsSI(key, "P", 4e6, "Q", 0, "CO2") for key in "DVLCH")
    rho_g, h_g = (PropsSI(key, "P", 4e6, "Q", 1, "CO2") for key in "DH")
    chato = 0.555 * (9.80665 * rho * (rho - rho_g) * k**3 * (h_g - h_l + 0.375 * cp) / (mu * 1e-3)) ** 0.25
    assert CORRELATIONS["Chato"].predict(pipe) == pytest.approx(chato, rel=1e-3)

    heated = replace(bed, process="heating", subcooling=15.0)
    mu, k, cp = (PropsSI(key, "P", 4.3e6, "T", saturation_temperature("CO2", 4.3e6) - 15, "CO2") for key in "VLC")
    flux, equivalent = 1.6e-4 / (math.pi / 4 * 0.0173**2), 5.15e-3 * 0.398 / 0.602
    re = flux * 5.15e-3 / (mu * 0.602)
    whitaker = (0.5 * re**0.5 + 0.2 * re ** (2 / 3)) * (cp * mu / k) ** (1 / 3) * k / equivalent
    assert CORRELATIONS["Whitaker"].predict(heated) == pytest.approx(whitaker, rel=2e-3)
    mu_a = mu * (1 + 0.602 * 17.3 / 5.15)
    pr_a = (0.398 * cp + 0.602 * 800) * mu_a / (0.398 * k + 0.602 * 1.4)
    d12 = 0.19 * (flux * equivalent / mu_a) ** 0.35 * pr_a**0.4 * 0.398**-1.39
    assert CORRELATIONS["D-12"].predict(heated) == pytest.approx(d12, rel=2e-3)


def test_unreliable_correlations_are_given_only_on_request(pipe, bed):
    assert {name for name, law in CORRELATIONS.items() if law.state == "unreliable"} == {"B-19", "C-18", "C-1", "C-2"}
    assert set(predictions(pipe, unreliable=True)) - set(predictions(pipe)) == {"nu_b19"}
    boiling = replace(bed, process="evaporation")
    assert set(predictions(boiling, unreliable=True)) == {"h_c18_w_m2k", "nu_c1", "out_of_range"}
    assert predictions(boiling) == {}


def test_predictions_out_of_range_are_named(pipe):
    assert predictions(pipe)["out_of_range"] == "Shah"
    slow = replace(pipe, flow=2.7e-5)
    assert predictions(slow)["out_of_range"] == "A-17,A-24,Shah"
    assert CORRELATIONS["A-17"].out_of_range(slow) == ["re"]
    assert "fluid" in CORRELATIONS["A-17"].out_of_range(replace(pipe, fluid="R134a", pressure=1e6))
