"""`rigd serve`'s page and routes, with no campaign running."""

import json
import urllib.error
import urllib.request

import numpy as np

from rigd.daemon.bus.hub import Hub
from rigd.daemon.store import Run
from rigd.daemon.store.records import ReadingFormat, Row
from rigd.daemon.web.feed import IDLE_ROWS, Cursor, Feed
from rigd.protocols.messages import State
from rigd.protocols.samples import Sample
from support import browsers
from support.brokers import Process
from support.commands import rigd, wait_for
from support.setups import LOOP, example_setup, write_setup

QUICK = {'earliest = "1 min"': 'method = "dwell"\ndwell = "60 s"', ', "30 degC"': "", ', "60 g/s"': ""}
NOTE = "=1+1 <img src=x onerror=hit=1> $x$ %{y}"
TOKEN = "correct horse battery"


def serving(folder, timeout="10 min"):
    write_setup(folder, LOOP, {"[safety]": f'[safety]\nmanual_timeout = "{timeout}"'}, QUICK)
    return Process(folder, "serve", folder / "rig.toml", "--sim", "--speed", 40, "--broker", "embedded:0", "--web", 0)


def fetch(url, data=None, **headers):
    request = urllib.request.Request(
        url, data and json.dumps(data).encode(), {"Content-Type": "application/json"} | headers
    )
    try:
        with urllib.request.urlopen(request, timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, ""


def test_a_day_at_the_front_panel(tmp_path):
    with serving(tmp_path) as daemon, browsers.visit() as seen:
        page, url = seen.page, daemon.wait_for_output(r"Web page: (\S+)")[1]

        def wait_for_text(selector, text):
            page.locator(selector, has_text=text).first.wait_for()

        def set_to(**values):
            for name, value in values.items():
                page.fill(f"#set-fields [name={name}]", value)
            page.click("#set")

        page.goto(url)
        wait_for_text("#state", "idle")
        wait_for_text("#pressure", "3.0")
        page.click("#picker summary")
        for key in ("t_out_k", "watts_w"):
            page.check(f"#picks [value={key}]")
        page.click("#picker summary")
        wait_for(lambda: [len(t["y"]) > 5 for t in seen.traces("#trend-plot")] == [True] * 2, "the two strips")

        set_to(pump="40 g/s", bath="20 degC", heater="2 kW")
        wait_for_text("#set-note.alarm", "beyond the rig's limit, max = 1000 W")
        set_to(heater="300 W")
        wait_for_text("#state", "manual")
        wait_for_text("#others", "set to 300")
        page.click("#take")
        page.wait_for_selector(".cell.ok")
        page.fill("#note-text", NOTE)
        page.click("#note")
        wait_for_text("#events", NOTE)
        wait_for_text("#trend-plot .annotation", NOTE[:20])

        page.fill("#campaign-text", 'name = "x"\n[matrix]\nsections = ["d7"]')
        page.click("#check")
        wait_for_text("#checked.alarm", "line 3")
        page.set_input_files("#campaign-file", tmp_path / "campaign.toml")
        wait_for(lambda: "three axes" in page.input_value("#campaign-text"), "the file")
        page.click("#check")
        wait_for_text("#checked", "2 points. Expected duration")
        page.click("#submit")
        wait_for_text("#runs", "queued")
        page.click("#release")
        daemon.wait_for_output("point 1 of 2")
        answer = fetch(f"{url.rstrip('/')}/api/command", {"command": "set", "targets": {"pump": "1 g/s"}})[1]
        assert "a campaign has control" in answer
        wait_for_text("#runs", "finished")

        for row, words in ((0, "Point 2: d6"), (1, NOTE)):
            with page.context.expect_page() as opening:
                page.locator("#runs a", has_text="Report").nth(row).click()
            report = opening.value
            report.wait_for_selector(".scatterlayer .trace", state="attached")
            assert words in report.locator("body").text_content() and report.evaluate("typeof hit") == "undefined"
            report.close()
        with page.expect_download() as download:
            page.locator("#runs a", has_text="CSV").first.click()
        assert download.value.path().read_text(encoding="utf-8").count("\n") == 3
        assert seen.errors == [] and seen.ran_no_name()
        wait_for(lambda: seen.fits(390), "the page to fit a phone")
        daemon.popen.terminate()
        assert daemon.wait() == 0


def test_closing_the_browser_leads_to_the_safe_state(tmp_path):
    with serving(tmp_path, "6 s") as daemon:
        url = daemon.wait_for_output(r"Web page: (\S+)")[1]

        def state():
            return json.loads(fetch(f"{url.rstrip('/')}/api/status")[1])["state"]

        with browsers.visit() as seen:
            seen.page.goto(url)
            seen.page.fill("#set-fields [name=pump]", "40 g/s")
            seen.page.click("#set")
            began = wait_for(lambda: (now := state()).get("pump_set_kg_s") and now["elapsed_s"], "the pump")
            wait_for(lambda: state().get("elapsed_s", 1e9) > began + 40 * 7, "the timeout to pass")
            assert state()["pump_set_kg_s"] == 0.04 and state()["manual_left_s"] <= 6
        daemon.wait_for_output("nobody has attended the rig for 6 s")
        wait_for(lambda: state()["state"] == "idle", "the end")
        assert "pump_set_kg_s" not in state()
        assert "notes.txt" in rigd("ctl", "note", "new", "gasket").out
        assert (tmp_path / "runs/notes.txt").read_text(encoding="utf-8").endswith(" new gasket\n")
        daemon.popen.terminate()
        daemon.wait()


def test_the_routes_keep_the_guards_and_serve_only_the_queues_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGD_WEB_TOKEN", TOKEN)
    with serving(tmp_path) as daemon:
        url, key = daemon.wait_for_output(r"Web page: (\S+)")[1].rstrip("/"), {"Authorization": f"Bearer {TOKEN}"}
        daemon.wait_for_output("serving rig")
        wait_for(lambda: rigd("ctl", "set", "pump", "40 g/s").status == 0, "control")
        wait_for(lambda: "manual control: ends in" in rigd("ctl", "status").out, "the state that follows the ack")
        assert rigd("ctl", "release").status == 0
        (run,) = (entry["run"] for entry in json.loads(fetch(f"{url}/api/runs", **key)[1])["runs"])
        routes = {"runs": None, f"runs/{run}/report": None, f"runs/{run}/results.csv": None, "check": {"campaign": ""}}
        for route, data in routes.items():
            tries = ({}, key | {"Origin": "http://example.invalid"}, key)
            assert [fetch(f"{url}/api/{route}", data, **headers)[0] for headers in tries] == [401, 403, 200]
        daemon.wait_for_output("finished")
        (tmp_path / "runs" / run).rename(tmp_path / "runs/abc")
        with Run(tmp_path / "runs/abc") as moved:
            assert moved.info["run"] == run
        for name in ("abc", run, "..", "..%2Fruns%2Fabc", "%2E%2E"):
            assert fetch(f"{url}/api/runs/{name}/results.csv", **key)[0] == 404
        assert fetch(f"{url}/api/check", {"campaign": 5}, **key)[0] == 400
        daemon.popen.terminate()
        daemon.wait()


def test_an_idle_page_charts_the_latest_rows_and_no_more_are_kept():
    hub = Hub(example_setup(LOOP).rig, True)
    feed, hub.idle = Feed(hub), ReadingFormat(hub.rig, "", True)
    hub.listen(feed.take)
    for seq in range(1, 3 * IDLE_ROWS):
        hub.publish(
            [Row(seq, Sample(seq, seq, np.full(8, float(seq)), np.zeros(8, np.uint8)), State.IDLE, None, {}, None)]
        )
    columns = feed.frame(Cursor(picked=["watts_w", "no such key"]))["trend"]["columns"]
    assert columns["watts_w"] == columns["time_s"] and 2 * IDLE_ROWS <= columns["time_s"][0] < 2 * IDLE_ROWS + 9
