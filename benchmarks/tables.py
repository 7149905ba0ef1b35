"""How reading, reducing and fitting grow with size, and how soon limits refuse: python benchmarks/tables.py"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from rigd.analysis.fitting import fit_power_law
from rigd.daemon.examples import write_example
from rigd.daemon.recorded.logs import judge_log
from rigd.daemon.recorded.results import reduce_table
from rigd.daemon.tables import Timebase, read_table, write_rows
from rigd.protocols.errors import InputError
from rigd.protocols.files import load_setup
from rigd.protocols.limits import MAX_TABLE_BYTES
from rigd.protocols.settings import SteadySettings

CASE = Path(__file__).resolve().parents[1] / "tests/analysis/cases/micropipe-condensation.csv"


def cpu(work):
    """The least CPU seconds of two tries."""
    costs = []
    for _ in range(2):
        start = time.process_time()
        work()
        costs.append(time.process_time() - start)
    return min(costs)


def log(folder, rows, format="csv", channels=36):
    """A ramp, so that the detector has to read all of it."""
    random, path = np.random.default_rng(0), folder / f"log.{format}"
    columns = ["time_s", *(f"tc{i}_k" for i in range(channels))]
    values = ([i, *random.normal(280 + i / 1000, 0.03, channels).round(4).tolist()] for i in range(rows))
    write_rows((dict(zip(columns, row, strict=True)) for row in values), columns, format, path)
    return path


def parse(path):
    table = read_table(path)
    return [table.numbers(column) for column in table.columns]


def reading(folder, rows, format="csv", channels=36):
    path = log(folder, rows, format, channels)
    return cpu(lambda: parse(path))


def judging(folder, rows):
    path = log(folder, rows)
    return cpu(lambda: judge_log(read_table(path), ["tc1"], ["0.1"], SteadySettings(), Timebase()))


def reducing(folder, rows):
    header, *lines = CASE.read_text(encoding="utf-8").splitlines()
    (folder / "points.csv").write_text("\n".join([header, *lines * (rows // len(lines))]), encoding="utf-8")
    setup = load_setup(folder)
    return cpu(lambda: list(reduce_table(setup, read_table(folder / "points.csv"))))


def fitting(_, count):
    values = np.random.default_rng(0).uniform(1, 2, (count, 3)).tolist()
    rows = [{"section": i // 16, "re": re, "pr": pr, "nu": nu} for i, (re, pr, nu) in enumerate(values)]
    return cpu(lambda: fit_power_law(rows, "nu", ["re", "pr"]))


def refusal(path):
    start = time.process_time()
    try:
        read_table(path)
    except InputError as error:
        return f"{time.process_time() - start:.3f} s{str(error).removeprefix(str(path))}"
    raise AssertionError("the file was not refused")


def main(folder):
    write_example(folder, "micropipe-condensation")
    print(f"{'CPU seconds':32}{'size':>7}{'1 x':>8}{'10 x':>8}{'ratio':>7}")
    for name, size, cost in [
        ("read CSV, rows of 36 channels", 8640, reading),
        ("read CSV, channels of 500 rows", 400, lambda folder, channels: reading(folder, 500, "csv", channels)),
        ("read JSON, rows", 3600, lambda folder, rows: reading(folder, rows, "json")),
        ("read xlsx, rows", 500, lambda folder, rows: reading(folder, rows, "xlsx")),
        ("steady, rows", 3600, judging),
        ("reduce, points", 6, reducing),
        ("fit, rows", 4800, fitting),
    ]:
        small, large = cost(folder, size), cost(folder, 10 * size)
        print(f"{name:32}{size:7}{small:8.2f}{large:8.2f}{large / small:7.1f}", flush=True)
    path = log(folder, 86_400)
    tracemalloc.start()
    read_table(path)
    size, peak = path.stat().st_size, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"Reading {size / 1e6:.0f} MB of CSV peaks at {peak / size:.1f} times that in memory.")
    with path.open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    print("Refused in", refusal(path))
    path.write_text(("1," * 20_000 + "\n") * 1000, encoding="utf-8")
    print("Refused in", refusal(path))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
