"""What people do in the morning, and what rigd remembers for them."""

import json
import os
import re
import signal
import sqlite3
import time
from contextlib import closing

import pytest

from rigd.daemon.bus.commands import Refused
from rigd.daemon.host.hardware import HardwareChoice
from rigd.daemon.host.mounting import Mounting
from rigd.daemon.store import Run, schema
from rigd.protocols.files import load_setup
from rigd.protocols.messages import State
from rigd.protocols.redone import latest
from support import browsers
from support.brokers import Mosquitto, Process, Subscriber
from support.campaigns import QUICK, QUICK_RIG, simulate
from support.commands import rigd, wait_for
from support.setups import example_setup, write_setup

SIM = ("--sim", "--speed", "max", "--broker", "none", "--web", "off")
ONE_PRESSURE = QUICK | {', "3600 kPa", "4000 kPa", "4500 kPa"': "", ', "d1.6"': ""}
ONE_EACH = ONE_PRESSURE | {', "2 L/min", "3 L/min", "4 L/min"': ""}


def exported(folder, what="results"):
    return json.loads(rigd("export", folder, "--what", what, "--format", "json").out)


def test_redo_add_and_park_through_ctl_and_mqtt(tmp_path):
    campaign = write_setup(tmp_path, rig=QUICK_RIG, campaign=ONE_EACH)
    flags = ("--sim", "--speed", "max", "--manual-confirm", "--broker", "embedded:0", "--web", "off")
    (tmp_path / "more.toml").write_text(
        '[matrix]\nsections = ["d1.0"]\npressures = ["36 bar"]\nflows = ["1 L/min", "2 L/min"]'
    )
    with (
        Process(tmp_path, "run", campaign, "--out", tmp_path / "out", *flags) as daemon,
        Subscriber(daemon.broker_port()) as heard,
    ):
        heard.wait_for_state("waiting")
        assert (
            rigd("ctl", "redo", 1).out == rigd("ctl", "redo", 1).out == "point 1 will be measured again, as point 3\n"
        )
        assert rigd("ctl", "add", "pressure=35 bar", "flow=2", "L/min").out == "point 4 is added\n"
        assert rigd("ctl", "add", tmp_path / "more.toml").out == "points 5 to 6 are added\n"
        for words, why in (
            (("redo", 2), "has not been measured yet"),
            (("redo", 99), "there is no point 99"),
            (("add", "pressure=60 bar", "flow=2 L/min"), "beyond the rig's limit"),
            (("add", "pressure=40 bar"), "flow: this key is missing"),
        ):
            assert why in rigd("ctl", *words).err
        assert heard.command("park")["status"] == "accepted"
        assert heard.wait_for_state("paused")["points_total"] == 6
        assert [point["point"] for point in heard.latest("meta")["points"]] == [1, 2, 4, 5, 6, 3]
    assert rigd("run", campaign, "--out", tmp_path / "out", "--resume", *SIM).status == 0  # after a kill
    results = exported(tmp_path / "out")
    assert [(r["point"], r["section"], r["p_set_pa"], r.get("replaces")) for r in results] == [
        (1, "d0.6", 33.5e5, None),
        (2, "d1.0", 33.5e5, None),
        (3, "d0.6", 33.5e5, 1),
        (4, "d1.0", 35e5, None),
        (5, "d1.0", 36e5, None),
        (6, "d1.0", 36e5, None),
    ]


def test_the_same_on_the_page(tmp_path):
    campaign = write_setup(tmp_path, rig=QUICK_RIG, campaign=ONE_EACH)
    flags = ("--sim", "--speed", 500, "--manual-confirm", "--broker", "none", "--web", 0)
    with Process(tmp_path, "run", campaign, "--out", tmp_path / "out", *flags) as daemon, browsers.visit() as seen:
        page = seen.page
        page.goto(daemon.wait_for_output(r"Web page: (\S+)")[1])
        page.click(".cell.ok")
        page.click("#redo")
        page.locator("#done", has_text="of 3").wait_for()
        page.click("#park")
        page.locator("#waiting", has_text="parked").wait_for()
        page.click("#add")
        page.fill("[name=flow]", "2 L/min")
        page.fill("[name=pressure]", "90 bar")
        page.click("#add-send")
        page.locator("#add-note", has_text="critical point").wait_for()
        page.fill("[name=pressure]", "36 bar")
        page.click("#add-send")
        page.locator("#done", has_text="of 4").wait_for()
        page.click("#resume")
        page.locator("#prompt", has_text="Mount section 'd1.0'").wait_for()
        assert seen.errors == []


def test_a_parked_rig_is_safe_and_stays_parked_over_a_restart_without_consent(tmp_path):
    def operate(simulation):
        now = simulation.clock.now()
        if now == 100:
            simulation.sequencer.obey("park")
        if now > 101:
            assert (simulation.state, simulation.plant.supply_open) == (State.PAUSED, False)

    setup = example_setup(rig=QUICK_RIG, campaign=QUICK)
    simulate(setup, tmp_path, points=1, each_sample=operate, until=300)
    with Run(tmp_path) as run:
        assert run.info["parked"]
    assert simulate(setup, tmp_path, points=1).results[0]["status"] == "ok"


def test_a_redo_while_the_line_bleeds_at_the_end_and_a_redo_of_that(tmp_path):
    def operate(simulation):
        if simulation.state == State.BLEEDING and len(simulation.sequencer.agenda.points) < 3:
            simulation.sequencer.obey("redo", 1)

    run = simulate(example_setup(rig=QUICK_RIG, campaign=QUICK), tmp_path, points=1, each_sample=operate)
    assert [(result["point"], result.get("replaces")) for result in run.results] == [(1, None), (49, 1), (50, 49)]
    with pytest.raises(Refused, match="has ended"):
        run.sequencer.obey("redo", 1)


def test_the_later_result_counts_unless_it_was_skipped():
    def kept(*rows):
        results = [{"run": run, "point": n, "replaces": old, "status": status} for run, n, old, status in rows]
        return [(result["run"], result["point"]) for result in latest(results)]

    first = [("a", 1, None, "ok"), ("b", 1, "", "ok"), ("a", 2, 1.0, "skipped")]
    assert kept(*first) == [("a", 1), ("b", 1), ("a", 2)]
    assert kept(*first, ("a", "3", "2", "timeout")) == [("b", 1), ("a", "3")]


def test_a_redo_of_a_run_that_has_ended_and_what_fits_and_reports_make_of_it(tmp_path):
    settled = QUICK | {'method = "predictive"': 'method = "dwell"\ndwell = "150 s"'}
    campaign, out = write_setup(tmp_path, rig=QUICK_RIG, campaign=settled), tmp_path / "out"
    command = ("run", campaign, "--out", out, *SIM, "--points", 4)
    assert rigd(*command).status == 0
    assert "has no result to replace" in rigd(*command, "--resume", "--redo", 5).err
    assert rigd(*command, "--resume", "--redo", 2).status == 0
    assert [result["point"] for result in exported(out)] == [1, 2, 3, 4, 49]
    rigd("export", out, "--output", tmp_path / "results.csv")
    for source in (out, tmp_path / "results.csv"):
        assert json.loads(rigd("fit", source, "--groups", "re", "--format", "json").out)["rows"] == 4
    assert rigd("report", out).status == 0
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "Point 49: " in report and "Point 2: " not in report and "point 2 by point 49" in report


def test_the_mounted_section_is_remembered_from_run_to_run(tmp_path):
    campaign = write_setup(tmp_path, rig=QUICK_RIG, campaign=ONE_EACH)

    def run(name, *flags):
        return rigd("run", campaign, "--out", tmp_path / name, *SIM, *flags)

    assert "'d0.6' is taken to be mounted, since nothing is remembered" in run("first").err
    assert "Section 'd1.0' was left in the rig. Mount section 'd0.6', then confirm." in run("second").err
    assert [r["p_in_pa"] for r in exported(tmp_path / "first")] == [r["p_in_pa"] for r in exported(tmp_path / "second")]
    asked = run("third", "--manual-confirm")
    assert asked.status == 1 and "section 'd1.0' is mounted" in asked.err and "Mount section 'd0.6'" in asked.err
    assert "is in doubt" in run("fourth", "--manual-confirm").err
    assert run("fifth", "--manual-confirm", "--mounted", "d0.6", "--points", 1).status == 0
    assert run("sixth").status == 0
    assert "Mount section 'd0.6'" not in run("fifth", "--resume", "--manual-confirm").err
    assert "section 'd1.0' is zeroed" in [event["message"] for event in exported(tmp_path / "fifth", "events")]
    setup = load_setup(campaign)
    real = Mounting(setup.rig, setup.rig_source, HardwareChoice())
    assert real.recall() is None
    real.remember("gone", "a run")
    assert real.recall().section is None
    real._path.write_text("{")
    assert real.recall().section is None
    real._path.unlink()


def test_an_idle_server_watches_and_needs_no_old_folder(tmp_path):
    campaign = write_setup(tmp_path, rig=QUICK_RIG, campaign=ONE_EACH | {'"d0.6", "d1.0"': '"d1.0"'})
    with (
        Process(tmp_path, "serve", tmp_path / "rig.toml", *SIM[:3], "--broker", "embedded:0", *SIM[5:]) as daemon,
        Subscriber(daemon.broker_port()) as heard,
    ):
        for count in (1, 2):
            run = rigd("ctl", "submit", campaign).out.split()[-1]
            wait_for(lambda: len(heard.on("results")) == count and heard.latest("state")["state"] == "idle", "the end")  # noqa: B023
            (tmp_path / "runs" / run).rename(tmp_path / run)
        wait_for(lambda: (now := heard.latest("readings"))["state"] == "idle" and now["p_in_pa"] < 2e5, "it to vent")
        assert "Mount section" not in daemon.output


def test_an_interlock_of_an_idle_server_holds_its_queue(tmp_path):
    campaign = write_setup(tmp_path, rig=QUICK_RIG, campaign=ONE_EACH)
    (tmp_path / "f.toml").write_text(
        'faults = [{ kind = "over_range", channel = "p_in", at = "20 s", duration = "300 s" }]'
    )
    flags = ("--sim", "--speed", 100, "--faults", tmp_path / "f.toml", "--broker", "embedded:0", "--web", "off")
    with Process(tmp_path, "serve", tmp_path / "rig.toml", *flags) as daemon, Subscriber(daemon.broker_port()) as heard:
        assert "over-pressure: p_in" in heard.wait_for_state("tripped")["alarm"]
        assert heard.command({"command": "submit", "campaign": campaign.read_text()})["status"] == "accepted"
        wait_for(lambda: heard.command("clear")["status"] == "accepted", "the cause to go")
        idle = [reading for reading in heard.on("readings") if not reading["run"]]
        assert idle[-1]["time_s"] >= 300 and "over-pressure: p_in" in daemon.output
        heard.wait_for_state("zeroing")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("verb", ["clear", "abort"])
def test_a_command_that_ctl_gave_up_on_is_never_carried_out(tmp_path, verb):
    campaign = write_setup(tmp_path, rig=QUICK_RIG, campaign=QUICK)
    (tmp_path / "f.toml").write_text(
        'faults = [{ kind = "over_range", channel = "p_exit", at = "5 s", duration = "2 s" }]'
    )
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as heard:
        flags = ("--sim", "--speed", 20, "--faults", tmp_path / "f.toml", "--broker", broker.url, "--web", "off")
        with Process(tmp_path, "run", campaign, "--out", tmp_path / "out", *flags) as daemon:
            wait_for(lambda: heard.latest("state").get("elapsed_s", 0) > 10, "the cause to go")
            assert rigd("ctl", "acknowledge").status == 0
            [sent] = wait_for(
                lambda: [one for one in heard.on("cmd") if one["command"] == "acknowledge"], "the command"
            )
            assert sent["expires"] < (time.time() + 10) * 1000 and sent["daemon"] == heard.latest("state")["daemon"]
            daemon.popen.send_signal(signal.SIGSTOP)
            assert "does not answer" in rigd("ctl", verb, "--timeout", 0.5).err
            late = {
                "command": verb,
                "id": "late",
                "expires": time.time() * 1000,
            }  # as if the stop came just after its hello
            heard.client.publish("rigd/micropipe/cmd", json.dumps(late), qos=1).wait_for_publish()
            daemon.popen.send_signal(signal.SIGCONT)
            ack = wait_for(lambda: [ack for ack in heard.on("ack") if ack.get("id") == "late"], "its refusal")[0]
            assert (ack["reason"], ack["state"]) == ("stale: the command has expired", "tripped")


def test_a_locked_run_is_not_blamed_on_the_disk(tmp_path):
    def lock(simulation):
        if simulation.clock.now() == 50:
            simulation.session._recorder._db.execute("PRAGMA busy_timeout = 50")
            simulation.other = sqlite3.connect(tmp_path / "run.sqlite", timeout=30, isolation_level=None)
            simulation.other.execute("BEGIN IMMEDIATE")

    run = simulate(example_setup(rig=QUICK_RIG, campaign=QUICK), tmp_path, each_sample=lock)
    run.other.close()
    assert "another program has the file locked, so close it" in run.outcome.problems[0]
    assert "disk" not in run.outcome.problems[0].rpartition("run.sqlite")[2] and not run.plant.supply_open


def test_other_failures_of_a_file_get_their_own_advice(tmp_path):
    (tmp_path / "damaged").write_bytes(b"x" * 4096)
    sqlite3.connect(tmp_path / "sealed").close()
    for name, words in (
        ("damaged?mode=rw", "damaged"),
        ("sealed?mode=ro", "permissions"),
        ("gone?mode=rw", "still there"),
    ):
        with (
            pytest.raises(sqlite3.Error) as failure,
            closing(sqlite3.connect(f"{tmp_path.as_uri()}/{name}", uri=True)) as db,
        ):
            db.execute("CREATE TABLE t (x)")
        assert words in schema.advice(failure.value)


def test_a_night_of_timeouts_exits_with_1_and_every_line_has_its_time(tmp_path):
    campaign = write_setup(tmp_path, rig=QUICK_RIG, campaign=QUICK | {'"2 h"': '"30 s"'})
    command = ("run", campaign, "--out", tmp_path / "o", *SIM, "--points", 2)
    status, _, err = rigd(*command)
    assert status == 1 and "rigd: no result is ok: 2 timeout, flagged " in err and "not_steady" in err.splitlines()[-1]
    assert all(re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ", line) for line in err.splitlines())
    assert rigd(*command, "--resume").status == 1


def test_nor_is_a_night_of_skipped_points_a_success(tmp_path):
    def skip(simulation):
        if simulation.sequencer.point:
            simulation.sequencer.obey("skip")

    run = simulate(example_setup(rig=QUICK_RIG, campaign=QUICK), tmp_path, points=2, each_sample=skip)
    assert run.outcome.lack == run.events[-1]["message"] == "no result is ok: 2 skipped"
