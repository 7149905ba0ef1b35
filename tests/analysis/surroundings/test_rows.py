"""Sensitivities are worked out for many sets of readings at once."""

import pytest

from rigd.analysis.derived import Derivations
from rigd.analysis.reduction import guarded, prepared, through_the_stages
from rigd.analysis.stage import Unreducible
from rigd.analysis.uncertainty.known import BORE
from rigd.protocols.settings import ReductionSettings
from support.steady_tubes import flawless, simulated


@pytest.mark.parametrize(
    ("name", "number", "friction"),
    [
        ("micropipe-condensation", 22, None),
        ("micropipe-condensation", 22, "friedel"),
        ("micropipe-evaporation", 20, "homogeneous"),
        ("porous-heating", 4, None),
    ],
)
def test_each_row_gives_what_it_would_alone(name, number, friction):
    rig, settings = flawless(name), ReductionSettings(**({"friction": friction} if friction else {}))
    point, known = prepared(rig, simulated(name, number)[0], Derivations(rig))
    [found], values, stage = through_the_stages(rig, point, known, point.values, settings), point.values, rig.stages[0]
    nudges = {"tc02": 0.05, "tc14": 0.05, "p_out": -300.0, "flow": 1e-6, BORE: 0.01, (stage.name, "zone_start"): 1.0}
    many = [values, *({**values, key: values.get(key, 0.0) + step} for key, step in nudges.items())]
    together = found.nearby(many)
    assert len({outputs["h_w_m2k"] for outputs in together}) >= 5
    for outputs, one in zip(together, many, strict=True):
        assert outputs == pytest.approx(found.nearby([one])[0], rel=1e-9)


def test_a_row_with_no_result_does_not_take_the_others_with_it():
    def inverses(many):
        if any(values["x"] < 0 for values in many):
            raise Unreducible("no_zone")
        return [{"y": 1 / values["x"]} for values in many]

    assert guarded(inverses, [{"x": x} for x in (2, 0, -1, 4)]) == [{"y": 0.5}, {}, {}, {"y": 0.25}]
