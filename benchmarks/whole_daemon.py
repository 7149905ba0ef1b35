"""The whole daemon, from outside: campaign speed, memory over a week, export, and start-up. Needs a quiet machine.

python benchmarks/whole_daemon.py [speed] [memory] [startup] [--beside REVISION] [--example NAME] [--rounds N]

With `--beside`, `speed` installs that revision from git and runs its example files on both, and then today's.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
from beside import HERE, Installed, beside

from rigd.daemon.store import Run

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.brokers import Process
from support.commands import RIGD
from support.setups import write_setup

DAY_S = 86_400
FLAT_OUT = ("--sim", "--speed", "max", "--broker", "embedded:0", "--web", "0")


def rig_time(folder: Path) -> float:
    with Run(folder) as run:
        return run.last_sample()[1]


def campaign_speed(rigd: Installed, files_of: Installed) -> tuple[float, float]:
    """Rig seconds a second, and campaigns a second."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        campaign, out = files_of.example(options.example, folder), folder / "out"
        start, before = time.monotonic(), sum(psutil.Process().cpu_times()[2:4])
        with Process(folder, "run", campaign, "--out", out, *FLAT_OUT, env=rigd.env) as daemon:
            assert daemon.wait(3600) == 0, daemon.output
        took, cpu = time.monotonic() - start, sum(psutil.Process().cpu_times()[2:4]) - before
        simulated, size = rig_time(out), (out / "run.sqlite").stat().st_size / 1e6
    print(
        f"{rigd.name}, with the files of {files_of.name}: {simulated / 3600:.1f} rig hours in {took:.1f} s,"
        f" start-up included: {simulated / took:,.0f} x real time; {cpu:.1f} s of CPU; {size:.0f} MB stored",
        flush=True,
    )
    return simulated / took, 1 / took


def speed(_: Path) -> None:
    with ExitStack() as stack:
        there = stack.enter_context(beside(options.beside)) if options.beside else None
        pairs = [(there, there), (HERE, there), (HERE, HERE)] if there else [(HERE, HERE)]
        rounds = [[campaign_speed(*pair) for pair in pairs] for _ in range(options.rounds)]
    if there:
        for i, files in ((1, "its files"), (2, "today's")):
            hours, whole = (statistics.median(speeds[i][k] / speeds[0][k] for speeds in rounds) for k in (0, 1))
            print(f"over {there.name}, with {files}: {hours:.2f} in rig hours a second, {whole:.2f} in campaigns")


def memory(folder: Path) -> None:
    campaign, out = write_setup(folder, campaign={"repeats = 1": "repeats = 24"}), folder / "out"
    peaks: dict[int, float] = {}
    with Process(folder, "run", campaign, "--out", out, *FLAT_OUT) as daemon:
        daemon.wait_for_output("started")
        process = psutil.Process(daemon.popen.pid)
        while (day := int(rig_time(out) // DAY_S)) < 7:
            assert daemon.popen.poll() is None, daemon.output
            own = sum(child.memory_full_info().uss for child in process.children())  # beyond what they share
            peaks[day] = max(peaks.get(day, 0.0), (process.memory_info().rss + own) / 1e6)
            time.sleep(0.5)
    print("peak memory by simulated day, MB:", *(f"{peak:.1f}" for peak in peaks.values()))
    print(f"  growth after the first day: {max(peaks.values()) / peaks[0] - 1:.1%}")
    export = psutil.Popen([*RIGD, "export", out, "--what", "samples"], stdout=subprocess.PIPE)
    sizes = [export.memory_info().rss / 1e6 for row, _ in enumerate(export.stdout) if row % 50_000 == 10_000]
    assert export.wait() == 0
    print(f"export of the week's samples: {sizes[0]:.0f} MB at row 10,000, {max(sizes):.0f} MB at most")


def startup(folder: Path) -> None:
    write_setup(folder)
    with Process(folder, "serve", folder / "rig.toml", "--sim", "--broker", "embedded:0", "--web", "off") as daemon:
        status = ["ctl", "status", "--broker", f"mqtt://127.0.0.1:{daemon.broker_port()}"]
        daemon.wait_for_output("serving")
        for label, arguments in (("--help", ["--help"]), ("ctl status, with its answer", status)):
            times = []
            for _ in range(11):
                start = time.monotonic()
                subprocess.run([*RIGD, *arguments], check=True, stdout=subprocess.DEVNULL)
                times.append(time.monotonic() - start)
            print(f"rigd {label}: median {statistics.median(times):.2f} s, slowest {max(times):.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trials", nargs="*", default=["speed", "memory", "startup"])
    parser.add_argument("--beside", metavar="REVISION")
    parser.add_argument("--example", default="micropipe-condensation")
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    for name in options.trials:
        with tempfile.TemporaryDirectory() as scratch:
            {"speed": speed, "memory": memory, "startup": startup}[name](Path(scratch))
