"""The processes that reduce and simulate: neither may outlive the daemon, hold its files, or be needed."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from rigd.daemon.store import Run
from support.brokers import Process
from support.campaigns import QUICK, QUICK_RIG
from support.commands import wait_for
from support.setups import write_setup

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a thread reduces")

ASKING = """
import json, os, signal
from functools import partial
from rigd.daemon.host.second_process import aside, second_process

with open(os.devnull) as _, open(__file__) as held, second_process():
    child = aside(os.getpid)
    said = {"is_apart": child != os.getpid(), "held": aside(partial(os.readlink, f"/proc/self/fd/{held.fileno()}"))}
    try:
        aside(partial(int, "x"))
    except ValueError as error:
        said["error"] = str(error)
    os.kill(child, signal.SIGINT)
    os.kill(child, signal.SIGTERM)
    said["lives_on"] = aside(os.getpid) == child
    os.kill(child, signal.SIGKILL)
    said["falls_back"] = aside(os.getpid) == os.getpid()
print(json.dumps(said | {"is_gone": not os.path.exists(f"/proc/{child}")}))
"""


def test_it_keeps_no_file_heeds_no_signal_and_is_not_needed(tmp_path):
    (script := tmp_path / "asking.py").write_text(ASKING)
    said = json.loads(subprocess.run([sys.executable, script], capture_output=True, check=True).stdout)
    assert (said.pop("held"), said.pop("error")) == (os.devnull, "invalid literal for int() with base 10: 'x'")
    assert said == dict.fromkeys(("is_apart", "lives_on", "falls_back", "is_gone"), True)


ABANDONING = """
import json, os, signal
from functools import partial
from rigd.daemon.host.second_process import aside, second_process, simulating

with second_process(to_simulate=True):
    abandoned, wanted = simulating.begin(partial(str, 1)), simulating.begin(os.getpid)
    reducer, child = aside(os.getpid), wanted()
    said = {"pids": len({os.getpid(), reducer, child}), "abandoned": abandoned()}
    os.kill(child, signal.SIGSTOP)
    lost = simulating.begin(partial(str, 2))
    os.kill(child, signal.SIGKILL)
    said |= {"lost": lost(), "is_there": simulating.is_there, "reduces": aside(os.getpid) == reducer}
print(json.dumps(said))
"""


def test_no_answer_goes_to_other_work_and_work_that_is_lost_is_done_here(tmp_path):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("with one core the simulator has no process of its own")
    (script := tmp_path / "abandoning.py").write_text(ABANDONING)
    said = json.loads(subprocess.run([sys.executable, script], capture_output=True, check=True).stdout)
    assert said == {"pids": 3, "abandoned": "1", "lost": "2", "is_there": False, "reduces": True}


def test_it_ends_with_a_killed_daemon_and_a_run_outlasts_it(tmp_path):
    campaign, out = write_setup(tmp_path, rig=QUICK_RIG, campaign=QUICK), tmp_path / "out"
    run = ("run", campaign, "--out", out, "--points", 3, "--sim", "--broker", "none", "--web", "off")
    with Process(tmp_path, *run) as daemon:
        daemon.wait_for_output("started")
        [child] = psutil.Process(daemon.popen.pid).children()

    def has_ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(has_ended, "the second process to end")
    with Process(tmp_path, *run, "--resume", "--speed", 500) as daemon:
        daemon.wait_for_output("resumed")
        for child in psutil.Process(daemon.popen.pid).children():
            child.send_signal(signal.SIGKILL)
        assert daemon.wait() == 0, daemon.output
    with Run(out) as stored:
        assert ["reduction_error" in result["flags"] for result in stored.results()] == [False] * 3
