"""The page in real Chromium, against a daemon in a process of its own."""

import time

import psutil
import pytest

from rigd.daemon.store import Run
from support import browsers
from support.brokers import Process
from support.commands import free_port, wait_for
from support.setups import boiling, write_loop, write_setup

TWO_BY_TWO = {'"3350 kPa", "3600 kPa", "4000 kPa", "4500 kPa"': '"3350 kPa"', ', "3 L/min", "4 L/min"': ""}
TOKEN = "correct horse battery"


def wait_for_text(seen, selector, text):
    seen.page.locator(selector, has_text=text).wait_for()


def test_a_run_is_watched_and_steered_to_its_end(tmp_path):
    campaign = write_setup(tmp_path, rig=browsers.AWKWARD_RIG, campaign=browsers.AWKWARD_CAMPAIGN | TWO_BY_TWO)
    options = ("--sim", "--speed", 250, "--manual-confirm", "--broker", "none", "--web", 0)
    with Process(tmp_path, "run", campaign, "--out", tmp_path / "out", *options) as daemon, browsers.visit() as seen:
        page, url = seen.page, daemon.wait_for_output(r"Web page: (\S+)")[1]
        daemon.wait_for_output("then confirm")
        daemon.wait_for_output("point 2 ok")
        page.goto(url)

        # Opened in mid-run, it shows what has been so far.
        wait_for_text(seen, "#prompt", "Mount section 'd1.6'")
        assert page.is_visible("#simulated")
        with Run(tmp_path / "out") as run:
            first = run.results()
        (h,) = seen.traces("#h-plot")
        assert h["y"] == [result["h_w_m2k"] for result in first] and len(first) == 2
        assert h["error_y"]["arrayminus"] == [result["h_w_m2k"] - result["h_low_w_m2k"] for result in first]
        off_the_plot = 100 * max(h["y"])
        tops = [min(result.get("h_high_w_m2k", off_the_plot), off_the_plot) for result in first]
        assert h["error_y"]["array"] == pytest.approx([top - y for top, y in zip(tops, h["y"], strict=True)])
        page.click("#spans >> text=Run")
        wait_for(lambda: seen.traces("#trend-plot")[0]["x"][0] < 5, "the trend from the run's start")
        pressure = next(trace for trace in seen.traces("#trend-plot") if trace["name"] == "p_in_pa")
        assert max(pressure["y"]) == pytest.approx(33.5, abs=0.5)
        assert len(seen.traces("#wall-plot")[-1]["y"]) == 30
        assert [page.locator(f".cell.{status}").count() for status in ("ok", "current", "pending")] == [2, 1, 1]

        # A finished point has its saturation line and its zone.
        page.locator(".cell.ok").first.click()
        wait_for_text(seen, "#wall-plot", "condensation")
        assert [trace["name"] for trace in seen.traces("#wall-plot")] == ["surroundings", "saturation", "wall"]

        # Names stay text, in the page and in the plots' labels.
        assert seen.text("#rig") == browsers.RIG_NAME and browsers.RIG_NAME in page.title()
        assert browsers.CAMPAIGN_NAME in seen.text("#campaign") and seen.text("#notes") == browsers.NOTES
        assert all(browsers.SECTION in seen.text(part) for part in ("#matrix", "#results", "#events", "#results-key"))
        assert browsers.SECTION in seen.hover("#h-plot", 0, 0)
        assert browsers.COUPLE in seen.hover("#wall-plot", 2, 4)
        assert seen.ran_no_name()
        page.click("#back")

        page.click("#pause")
        wait_for_text(seen, "#state", "paused")
        page.click("#resume")
        page.click("#abort")
        page.click("text=Keep running")
        wait_for_text(seen, "#state", "waiting")

        # A daemon that hangs is stale though its connection stays open, and live again when it wakes.
        psutil.Process(daemon.popen.pid).suspend()
        page.wait_for_selector("#stale")
        assert "STALE" in page.title() and page.is_disabled("#confirm")
        psutil.Process(daemon.popen.pid).resume()
        page.wait_for_selector("#stale", state="hidden")

        page.click("#skip")
        page.wait_for_selector(".cell.skipped")
        assert seen.errors == []
        with page.expect_request("**/api/command") as sent:
            page.click("#confirm")
        soon = pytest.approx((time.time() + 5) * 1000, abs=30_000)
        assert sent.value.post_data_json == {"command": "confirm", "run": first[0]["run"], "point": 4, "expires": soon}
        wait_for_text(seen, "#events", "section 'd1.6' is mounted")

        assert daemon.wait() == 0
        wait_for_text(seen, "#link", "the daemon has ended")
        assert seen.text("#state") == "finished" and not page.is_visible("#stale")
        wait_for_text(seen, "#wall-note", "point 4 as averaged")
        page.wait_for_selector(".cell.ok >> nth=2")
        wait_for(lambda: seen.fits(360), "the page to fit a phone")
        assert all(panel.bounding_box()["width"] > 320 for panel in page.locator("main > section").all())
        assert all(request.startswith(url) for request in seen.requests)
        assert [error for error in seen.errors if "ERR_CONNECTION_REFUSED" not in error] == []


def test_signing_in_a_trip_an_abort_and_a_killed_daemon(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGD_WEB_TOKEN", TOKEN)
    campaign = write_setup(tmp_path, "micropipe-series")
    faults = tmp_path / "faults.toml"
    faults.write_text('[[faults]]\nkind = "empty_cylinder"\n')
    options = ("--sim", "--speed", 100, "--faults", faults, "--broker", "none", "--web", free_port())
    with Process(tmp_path, "serve", tmp_path / "rig.toml", *options) as daemon, browsers.visit(has_touch=True) as seen:
        page, url = seen.page, daemon.wait_for_output(r"Web page: (\S+)")[1]
        page.goto(url)
        page.fill("#token", "wrong")
        page.click("text=Sign in")
        page.wait_for_selector("#wrong")
        page.fill("#token", TOKEN)
        page.click("text=Sign in")
        wait_for_text(seen, "#state", "idle")
        assert page.is_disabled("#skip") and page.is_disabled("#abort")
        wait_for_text(seen, "#pressure", "0.")

        submit = {"command": "submit", "campaign": campaign.read_text()}
        assert page.request.post(f"{url}api/command", data=submit).json()["status"] == "accepted"
        wait_for_text(seen, "#state", "tripped")
        assert page.is_visible("#alarm") and page.locator("#matrix button").count() == 48
        page.click("#stages >> text=evaporator")
        page.click("#acknowledge")
        wait_for_text(seen, "#events", "acknowledge")
        page.click("#clear")
        wait_for_text(seen, "#events", "the trip is cleared")
        wait_for(lambda: any(trace["x"][-1] == 16 for trace in seen.traces("#wall-plot")), "the evaporator's wall")

        page.click("#abort")
        page.click("text=Abort the run")
        wait_for_text(seen, "#state", "idle")
        assert seen.errors == []
        assert TOKEN not in daemon.output
        assert not any(TOKEN.encode() in file.read_bytes() for file in tmp_path.glob("runs/*/run.sqlite*"))

        daemon.popen.kill()
        page.wait_for_selector("#stale")
        assert page.is_disabled("#pause")


def test_many_open_tabs_block_no_command(tmp_path):
    campaign = write_setup(tmp_path)
    with (
        Process(
            tmp_path, "run", campaign, "--out", tmp_path / "out", "--sim", "--broker", "none", "--web", 0
        ) as daemon,
        browsers.visit() as seen,
    ):
        url, context = daemon.wait_for_output(r"Web page: (\S+)")[1], seen.page.context.browser.new_context()
        context.route("**/plotly.min.js", lambda route: route.fulfill(body=""))  # eight tabs of plots take long
        for page in (context.new_page() for _ in range(8)):
            page.goto(url)
            page.locator("#state", has_text="zeroing").wait_for(timeout=60_000)
        page.click("#abort")
        page.click("text=Abort the run")
        daemon.wait_for_output("abort: aborted")


def test_a_loop_shows_its_outputs_its_local_h_and_a_dry_out(tmp_path):
    points = [boiling(20, 200), boiling(40, 200), boiling(10) | {"section": "other"}]
    other = {"[safety]": '[[sections]]\nname = "other"\nbore = "4 mm"\noutside = "6 mm"\n\n[safety]'}
    options = ("--out", tmp_path / "out", "--sim", "--speed", 300, "--manual-confirm", "--broker", "none", "--web", 0)
    with (
        Process(tmp_path, "run", write_loop(tmp_path, points, rig=other), *options) as daemon,
        browsers.visit() as seen,
    ):
        page, url = seen.page, daemon.wait_for_output(r"Web page: (\S+)")[1]
        daemon.wait_for_output("then confirm")
        page.goto(url)
        wait_for_text(seen, ".cell.dry_out", "dry-out")
        assert page.locator("#others dt").all_text_contents() == ["supply", "preheater", "contactor", "pump", "bath"]
        page.click(".cell.ok")
        wait_for_text(seen, "#wall-note", "point 1 as averaged")
        with Run(tmp_path / "out") as run:
            local = run.reductions(1)[1].local
        (trace,) = seen.traces("#local-plot")
        assert trace["y"] == [row["h_w_m2k"] for row in local] and len(trace["error_y"]["array"]) == 5
        wait_for(lambda: seen.fits(390), "the page to fit a phone")
        assert not seen.errors
        daemon.popen.kill()


def test_a_frame_that_comes_late_does_not_expire_the_next_command(tmp_path):
    options = ("--out", tmp_path / "out", "--sim", "--broker", "none", "--web", 0)
    with Process(tmp_path, "run", write_setup(tmp_path), *options) as daemon, browsers.visit() as seen:
        page, held = seen.page, []
        page.route("**/plotly.min.js", lambda route: route.fulfill(body=""))
        page.goto(daemon.wait_for_output(r"Web page: (\S+)")[1])
        wait_for_text(seen, "#state", "zeroing")
        page.route("**/page/frame*", lambda route: held.append(route))
        wait_for(lambda: page.evaluate("true") and held, "the page to ask for a frame")
        frame = held[0].fetch()
        page.wait_for_timeout(11_000)  # longer than a command lasts
        held[0].fulfill(response=frame)
        wait_for(lambda: page.evaluate("true") and held[1:], "the page to have taken it")
        answer = page.evaluate("import('./static/commands.js').then(({ send }) => send({ command: 'pause' }))")
        assert answer["status"] == "accepted", answer
