"""The watch never stops: each cause has its own alarm, at its own delay, in every state."""

from unittest import mock

import pytest

from rigd.daemon.bus.commands import Refused
from rigd.daemon.control import loop
from rigd.daemon.store import Run
from rigd.protocols.clock import SteppedClock
from rigd.protocols.messages import State, StateMessage
from support.campaigns import NO_RECOVERY, QUICK, QUICK_RIG, fault, simulate
from support.setups import LOOP, example_setup

NO_ZERO = {"enabled = true": "enabled = false"}
LONG = QUICK | NO_ZERO | {'method = "predictive"': 'method = "dwell"\ndwell = "40 min"'}
ROOM = {
    '{ name = "flow"': '{ name = "room", kind = "fraction", device = "transducers", input = 7 },\n  { name = "flow"',
    "[accuracy]": '[[interlocks]]\nname = "CO2"\nchannel = "room"\nabove = "3000 ppm"\ndelay = "5 min"\n[accuracy]',
}


def first_time(run, channel, is_beyond):
    with Run(run.folder) as stored:
        i = stored.setup().rig.index[channel]
        return next(row.sample.time for row in stored.rows() if is_beyond(row.sample.raw[i]))


def test_an_over_pressure_is_told_though_the_rig_has_tripped_already(tmp_path):
    faults = [fault("blocked_line", 400), fault("warm_freezer", 900)]
    run = simulate(example_setup(rig=QUICK_RIG, campaign=LONG), tmp_path, faults=faults, wait_after_trip=4500)
    assert "flow not following" in run.messages("trip")[0]
    assert run.times("over-pressure: p_in", "alarm")[0] == first_time(run, "p_in", lambda value: value > 55e5)
    assert run.times("warm freezer", "hold") and run.times("the line does not bleed", "unsafe")
    assert len(run.messages("alarm")) == 3  # one for each sensor, however long it lasts
    assert "since then, over-pressure" in run.outcome.problems[0]
    assert "NOT SEEN TO BE VENTED" in run.outcome.unwatched and "over-pressure: p_in" in run.hub.state.alarm


def test_a_room_monitor_is_told_too(tmp_path):
    setup = example_setup(rig=QUICK_RIG | ROOM, campaign=LONG)
    run = simulate(setup, tmp_path, faults=[fault("leak", 400)], wait_after_trip=900)
    assert "pressure not following" in run.messages("trip")[0]
    assert run.times("CO2: room", "alarm") == [first_time(run, "room", lambda value: value > 3e-3) + 300]


STATES = {
    State.ZEROING: (),
    State.RAMPING: (),
    State.SETTLING: (),
    State.AVERAGING: (),
    State.BLEEDING: (),
    State.WAITING: (),
    State.PAUSED: ("pause",),
    "parked": ("park",),
    State.ABORTED: ("abort",),
    State.HOLDING: (),
    State.TRIPPED: (),
}
LOCKS = """
[[interlocks]]
name = "door"
kind = "sensor"
channel = "tc30"
action = "hold"
[[interlocks]]
name = "sensor"
kind = "sensor"
channel = "tc01"
delay = "17 s"
[[interlocks]]
name = "frozen"
kind = "frozen"
channel = "p_exit"
delay = "23 s"
[[interlocks]]
name = "slow hold"
kind = "sensor"
channel = "tc02"
delay = "100 s"
action = "hold"
[accuracy]"""


@pytest.mark.parametrize("state", STATES)
def test_an_interlock_acts_at_its_delay_in_every_state(tmp_path, state):
    one_each = {', "3600 kPa", "4000 kPa", "4500 kPa"': "", ', "2 L/min", "3 L/min", "4 L/min"': ""}
    setup, began = example_setup(rig=QUICK_RIG | {"[accuracy]": LOCKS}, campaign=QUICK | one_each), []
    way_there = {State.HOLDING: "tc30", State.TRIPPED: "t_surroundings"}

    def operate(simulation):
        now = simulation.clock.now()
        for verb in STATES[state] if now == 130 else ():
            simulation.sequencer.obey(verb)
        if not began and simulation.state == (State.PAUSED if state == "parked" else state):
            began.append(now + 1)
            simulation.plant.add_fault(fault("frozen", now + 1, channel="p_exit"))
            couples = [fault("open_couple", now + 1, channel=name) for name in ("tc01", "tc02")]
            simulation.session._hardware.devices["scxi"]._bad_sensors += couples
        if began and now > began[0] + 105:
            simulation.stop.ask("enough")

    faults = [fault("open_couple", 100, channel=way_there[state])] if state in way_there else []
    run = simulate(setup, tmp_path, faults=faults, each_sample=operate, manual_confirm=True, wait_after_trip=999)
    for words, delay in (("sensor: tc01", 17), ("frozen: p_exit", 23), ("slow hold: tc02", 100)):
        assert [time - began[0] for time in run.times(words, "trip", "alarm", "hold")] == pytest.approx([delay], abs=1)


@pytest.mark.parametrize(("trouble", "words"), [("blocked_line", "flow not"), ("leak", "pressure not")])
def test_a_tracking_interlock_waits_for_its_whole_delay(tmp_path, trouble, words):
    run = simulate(example_setup(rig=QUICK_RIG, campaign=LONG), tmp_path, faults=[fault(trouble, 400)])
    with Run(tmp_path) as stored:
        name, key, band = ("flow", "flow_set_kg_s", 1.34e-5) if "flow" in words else ("p_in", "p_set_pa", 2e5)
        i, rows = stored.setup().rig.index[name], stored.rows(first=400)
        left = next(row.sample.time for row in rows if row.setpoints[key] - row.sample.raw[i] > band)
    assert run.times(words, "trip") == pytest.approx([left + 300], abs=2)


@pytest.mark.parametrize("end", ["finish", "abort"])
def test_the_watch_goes_on_until_the_line_is_vented(tmp_path, end):
    def operate(simulation):
        if end == "abort" and simulation.clock.now() == 100:
            simulation.sequencer.obey("abort")

    setup = example_setup(rig=QUICK_RIG, campaign=QUICK | NO_ZERO)
    run = simulate(setup, tmp_path, points=1, each_sample=operate, wait_after_trip=9999)
    with Run(tmp_path) as stored:
        last = [row.sample.raw[setup.rig.index["p_in"]] for row in stored.rows()][-30:]
    assert max(last) < 2e5 and run.outcome.unwatched is None and run.state.value.startswith(end)


def test_a_line_that_is_blocked_at_the_end_is_an_alarm_and_no_success(tmp_path):
    setup = example_setup(rig=QUICK_RIG | {"[safety]": '[safety]\nvent_timeout = "20 min"'}, campaign=QUICK | NO_ZERO)
    end = simulate(setup, tmp_path / "calm", points=1).times("bleeding", "state")[0]
    run = simulate(setup, tmp_path / "blocked", points=1, faults=[fault("blocked_line", end - 2)])
    assert run.results[0]["status"] == "ok" and "not vented after 20 min" in run.outcome.problems[0]
    (alarm,) = run.times("does not bleed", "unsafe")
    assert end + 600 <= alarm < end + 720
    assert f"p_in is {run.plant.pressure / 1e5:.0f}" in run.outcome.unwatched and run.plant.pressure > 25e5


@pytest.mark.parametrize(("until", "is_loud"), [(0, False), (100, True)])
def test_a_signal_ends_the_watch_and_it_says_so(tmp_path, until, is_loud):
    run = simulate(example_setup(rig=QUICK_RIG, campaign=LONG), tmp_path, until=until)
    assert len(run.times("THE LINE IS NOT SEEN TO BE VENTED", "unwatched")) == is_loud


@pytest.mark.parametrize("rig", [{}, NO_RECOVERY], ids=["recovery", "none"])
def test_the_supply_is_not_called_shut_until_that_is_read_back(tmp_path, rig):
    told = []
    faults = [fault("silence", 100, 100, device="supply"), fault("over_range", 110, channel="p_exit")]
    options = {"at_start": lambda simulation: simulation.hub.listen(told.extend), "wait_after_trip": 200}
    run = simulate(example_setup(rig=QUICK_RIG | rig, campaign=LONG), tmp_path, faults=faults, **options)
    tripped = [state for state in told if isinstance(state, StateMessage) and state.state == State.TRIPPED]
    assert {(state.elapsed_s >= 200, state.supply_open) for state in tripped} == {(False, 1), (True, 0)}
    assert "not read back from 'supply'" in tripped[0].alarm
    assert run.times("CHECK THE RIG: the safe state was not read back from 'supply'", "unsafe") == [110]


def test_a_setpoint_is_published_as_it_was_read_back(tmp_path):
    faults = [fault("silence", 20, device="psu")]
    simulate(example_setup(LOOP), tmp_path, faults=faults)
    with Run(tmp_path) as stored:
        powers = {row.setpoints.get("heater_set_w") for row in stored.rows(first=21)}
    assert len(powers) == 1 and 0 < powers.pop() < 300


@pytest.mark.parametrize("cause", ["pause", "hold"])
@pytest.mark.parametrize("at", [3, 19, 60])
def test_standing_still_part_way_up_a_ramp_trips_nothing(tmp_path, cause, at):
    door = {"[accuracy]": LOCKS, "[simulation]": QUICK_RIG["[simulation]"]}
    setup = example_setup(rig=door, campaign=QUICK | NO_ZERO | {'"1 L/min", "2 L/min", "3 L/min", ': ""})

    def operate(simulation):
        if cause == "pause" and simulation.clock.now() in (at, 500):
            simulation.sequencer.obey("pause" if simulation.clock.now() == at else "resume")

    faults = [fault("open_couple", at, 500, channel="tc30")] * (cause == "hold")
    run = simulate(setup, tmp_path, points=1, faults=faults, each_sample=operate)
    assert (run.outcome.problems, run.results[0]["status"]) == ((), "ok")


def test_clear_is_refused_while_the_cause_of_a_hold_is_there(tmp_path):
    setup, refusals = example_setup(rig=QUICK_RIG | {"[safety]": '[safety]\nmax_hold = "2 min"'}, campaign=LONG), []

    def operate(simulation):
        if simulation.state == State.TRIPPED:
            with pytest.raises(Refused, match="still there: warm freezer") as refusal:
                simulation.sequencer.obey("clear")
            refusals.append(refusal)

    simulate(setup, tmp_path, faults=[fault("warm_freezer", 100)], each_sample=operate)
    assert len(refusals) >= 59


def test_nothing_opens_while_there_is_cause_for_a_hold(tmp_path):
    def stays_shut(simulation):
        assert simulation.plant.supply_open == (simulation.clock.now() >= 50)

    setup, faults = (
        example_setup(rig=QUICK_RIG | {"[accuracy]": LOCKS}, campaign=LONG),
        [fault("open_couple", 0, 50, channel="tc30")],
    )
    assert simulate(setup, tmp_path, faults=faults, each_sample=stays_shut, until=80).times("hold: door") == [0]


@pytest.mark.parametrize(
    ("every", "lasting", "ending"),
    [(300, 200, "held for 10 min at this point"), (50, 1, "interrupted again and again"), (100, 1, None)],
    ids=["long holds", "no room for an average", "room for an average"],
)
def test_holds_that_recur_keep_no_point_for_ever(tmp_path, every, lasting, ending):
    rig = QUICK_RIG | {"[accuracy]": LOCKS, "[safety]": '[safety]\nmax_hold = "10 min"'}
    setup = example_setup(rig=rig, campaign=LONG | {'average = "20 s"': 'average = "60 s"', '"2 h"': '"10 min"'})
    faults = [fault("open_couple", 90 + n * every, lasting, channel="tc30") for n in range(100)]
    run = simulate(setup, tmp_path, points=1, faults=faults, until=2000)
    if ending:
        assert ending in run.messages("trip")[0]
    else:
        assert run.results[0]["status"] == "timeout" and run.results[0]["duration_s"] < 900


def test_a_zero_is_bounded_in_the_same_way(tmp_path):
    setup = example_setup(rig=QUICK_RIG | {"[accuracy]": LOCKS}, campaign=QUICK | {'"2 h"': '"5 min"'})
    faults = [fault("open_couple", 15 * n, 1, channel="tc30") for n in range(1, 200)]
    assert "the zero has been interrupted again" in simulate(setup, tmp_path, faults=faults).messages("trip")[0]


def test_a_warning_of_a_device_is_one_event(tmp_path):
    def warn(simulation):
        simulation.session._hardware.devices["outlet"].warnings = ("its valve is worn",) * (simulation.clock.now() > 5)

    with mock.patch("rigd.sim.devices.SimulatedDevice.warnings", (), create=True):
        run = simulate(example_setup(), tmp_path, each_sample=warn, until=200)
    assert run.messages("device") == ["outlet: its valve is worn"]


def test_a_sample_goes_out_before_the_steps_unless_it_calls_for_the_safe_state(tmp_path, monkeypatch):
    runs, gave_way = [], []

    async def sleep(_):
        gave_way.append((runs[0].clock.now(), runs[0].clock.now() - runs[0].sequencer.steps.now))

    def each_sample(run):
        runs[:] = [run]
        monkeypatch.setattr(loop, "asyncio", mock.Mock(sleep=sleep))

    monkeypatch.setattr(loop, "RealClock", SteppedClock)
    setup, faults = example_setup(rig=QUICK_RIG, campaign=LONG), [fault("regulator_open", 400)]
    run = simulate(setup, tmp_path, faults=faults, each_sample=each_sample, wait_after_trip=5)
    [tripped] = run.times("pressure surge", "trip")
    assert [pair for pair in gave_way if pair[0] <= tripped] == [(time, 1) for time in range(1, int(tripped))]
