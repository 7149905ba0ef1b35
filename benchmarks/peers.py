"""Bluesky, QCoDeS and PyMeasure recording rows of 36 channels, each in its usual way, for `pipeline.py`.

Each has a function that records `rows` rows, calling `next_row()` for each, and one that counts what is on the disk.
"""

import json
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

NAMES = [f"c{n:02}" for n in range(36)]
NextRow = Callable[[], list[float]]


def bluesky(folder: Path, rows: int, next_row: NextRow) -> None:
    """The RunEngine counting one detector, with every document written and flushed as a JSON line (not synced)."""
    from bluesky import RunEngine
    from bluesky.plans import count

    class Detector:
        name, parent = "rig", None

        def read(self) -> dict:
            now = time.time()
            return {name: {"value": value, "timestamp": now} for name, value in zip(NAMES, next_row(), strict=True)}

        def describe(self) -> dict:
            return {name: {"source": "rig", "dtype": "number", "shape": []} for name in NAMES}

    with (folder / "run.jsonl").open("w") as lines:
        RunEngine()(
            count([Detector()], num=rows), lambda *document: print(json.dumps(document), file=lines, flush=True)
        )


def bluesky_rows(folder: Path) -> int:
    return sum(line.startswith('["event"') for line in (folder / "run.jsonl").read_text().splitlines())


def qcodes(folder: Path, rows: int, next_row: NextRow) -> None:
    """A Measurement with default settings, which writes to SQLite every 5 s."""
    from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment

    initialise_or_create_database_at(folder / "run.db")
    measurement = Measurement(load_or_create_experiment("benchmark", "rig"))
    measurement.register_custom_parameter("t")
    for name in NAMES:
        measurement.register_custom_parameter(name, setpoints=["t"])
    with measurement.run() as saver:
        for n in range(rows):
            saver.add_result(("t", n), *zip(NAMES, next_row(), strict=True))


def qcodes_rows(folder: Path) -> int:
    with closing(sqlite3.connect(folder / "run.db")) as db:
        return db.execute(f'SELECT count({NAMES[-1]}) FROM "results-1-1"').fetchone()[0]


def pymeasure(folder: Path, rows: int, next_row: NextRow) -> None:
    """A Procedure in a Worker, recorded to CSV (flushed, not synced)."""
    from pymeasure.experiment import Procedure, Results, Worker

    class Scan(Procedure):
        DATA_COLUMNS = NAMES

        def execute(self) -> None:
            for _ in range(rows):
                self.emit("results", dict(zip(NAMES, next_row(), strict=True)))

    worker = Worker(Results(Scan(), str(folder / "run.csv")))
    worker.start()
    worker.join(timeout=3600)


def pymeasure_rows(folder: Path) -> int:
    return sum(not line.startswith(("#", NAMES[0])) for line in (folder / "run.csv").read_text().splitlines())
