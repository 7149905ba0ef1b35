"""Commits records on a thread of its own, many to a transaction, and only then passes them on."""

import asyncio
import json
import shutil
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from rigd.daemon.store import schema
from rigd.daemon.store.records import FLOW_SET, P_SET, Entry, Measurement, Notes, Record, Results, Row, Zero
from rigd.protocols.errors import StoreError
from rigd.protocols.messages import EventMessage, to_json

BACKLOG = 2000
"""Records that may wait for the disk before the caller must."""
STALL_S = 20.0
"""A disk that commits nothing for this long has failed."""
_GATHER_S, _BURST = 0.01, 5
"""The least time between commits on average, which bounds the rate of syncs; and how many may come with none."""
_FLOOD, _FLOOD_GATHER_S = 1000.0, 0.2
"""At so many records a second a commit gathers for this long, or a third of the backlog: each wakes every watcher."""
_STORED = np.dtype("<f8")
_ROWS_A_STATEMENT = 80  # each statement gives up the GIL, so one a row would crawl beside a busy loop


class Recorder:
    """The one writer of a run. Make it, and call it, on the event loop; `committed` is called there too."""

    def __init__(self, folder: Path, committed: Callable[[Sequence[Record]], None]) -> None:
        self._folder = folder
        self._committed = committed
        self._db = schema.connect(folder, writing=True)
        self._loop = asyncio.get_running_loop()
        self._changed = threading.Event()
        self._last_call = threading.Event()
        """Set once no more is to be gathered."""
        self._waiting: deque[Record] = deque()
        self._closing = False
        self._uncommitted = 0
        self._progress_at = time.monotonic()
        self._error: StoreError | None = None
        self.free_bytes = shutil.disk_usage(folder).free
        self._thread = threading.Thread(target=self._work, name="store", daemon=True)
        self._thread.start()

    def put(self, record: Record) -> None:
        """Never blocks. A failure shows in `keep_up` and `close`."""
        if not self._uncommitted:
            self._progress_at = time.monotonic()
        self._uncommitted += 1
        self._waiting.append(record)
        if not self._changed.is_set():
            self._changed.set()

    async def keep_up(self, backlog: int = BACKLOG) -> None:
        """Returns once at most `backlog` records are uncommitted. Raises StoreError if the disk failed or hangs."""
        while True:
            if self._uncommitted and time.monotonic() - self._progress_at > STALL_S:
                await asyncio.sleep(0.5)  # it may be this process that was stopped, not the disk
                if time.monotonic() - self._progress_at > STALL_S:
                    self._fail(f"the disk has taken nothing for {STALL_S:g} s")
            if self._error:
                raise self._error
            if self._uncommitted <= backlog:
                return
            await asyncio.sleep(0.002)

    async def close(self) -> None:
        """Commits what is left."""
        self._last_call.set()
        try:
            await self.keep_up(0)
        finally:
            self._closing = True
            self._changed.set()
            await asyncio.to_thread(self._thread.join, 5.0)

    def _fail(self, cause: object) -> None:
        path = self._folder / schema.FILE_NAME
        advice = f"All that was published is in the run; {schema.advice(cause)}, then give --resume"
        self._error = self._error or StoreError(f"{path}: cannot be written: {cause}. {advice}")

    def _done(self, batch: Sequence[Record]) -> None:
        self._uncommitted -= len(batch)
        self._progress_at = time.monotonic()
        self._committed(batch)

    def _work(self) -> None:
        with closing(self._db):
            try:
                self._commit_until_closed()
            except Exception as error:  # whatever it is, the run is no longer being recorded
                self._fail(error)

    def _commit_until_closed(self) -> None:
        measured_at = taken_at = due = time.monotonic()
        schema.bring_up_to_date(self._db)
        while True:
            self._changed.wait()
            self._changed.clear()
            if self._closing:
                return
            if not (batch := [self._waiting.popleft() for _ in range(len(self._waiting))]):
                continue
            before, taken_at = taken_at, time.monotonic()
            with self._db:
                _write(self._db, batch)
            self._loop.call_soon_threadsafe(self._done, batch)
            if time.monotonic() - measured_at > 2.0:
                self.free_bytes, measured_at = shutil.disk_usage(self._folder).free, time.monotonic()
            now, apart = time.monotonic(), (taken_at - before) / len(batch)
            due = max(due, now - _BURST * _GATHER_S) + _GATHER_S
            if len(batch) >= _FLOOD * _GATHER_S and apart < 1 / _FLOOD:
                due = max(now, taken_at + min(_FLOOD_GATHER_S, apart * BACKLOG / 3))
            if due > now:
                self._last_call.wait(due - now)


def _write(db: sqlite3.Connection, batch: Sequence[Record]) -> None:
    columns = _columns([record for record in batch if type(record) is Row])
    while part := list(islice(columns, _ROWS_A_STATEMENT)):
        marks = ",".join(["(?,?,?,?,?,?,?,?,?,?,?,?)"] * len(part))
        db.execute(f"INSERT INTO samples VALUES {marks}", list(chain.from_iterable(part)))
    for record in [record for record in batch if type(record) is not Row]:
        match record:
            case EventMessage():
                db.execute("INSERT INTO events (body) VALUES (?)", (to_json(record.payload()),))
            case Entry():
                db.execute("INSERT INTO entries (body) VALUES (?)", (to_json(vars(record)),))
            case Zero():
                db.execute("INSERT INTO zeros VALUES (?, ?)", (record.number, to_json(vars(record))))
            case Measurement():
                db.execute("INSERT INTO measurements VALUES (?, ?)", (record.point, to_json(vars(record))))
            case Results():
                for stage, reduction in enumerate(record.reductions):
                    values = (record.point, stage, to_json(reduction.result), json.dumps(reduction.detail))
                    db.execute("INSERT INTO results VALUES (?, ?, ?, ?, 0)", values)
            case Notes():
                schema.put_info(db, record.values)


def _columns(rows: Iterable[Row]) -> Iterator[tuple[object, ...]]:
    """Rows share their setpoints, qualities and provisional values while those stand, so each is encoded once."""
    last = None
    for row in rows:
        if not last or row.setpoints is not last.setpoints:
            others = {key: value for key, value in row.setpoints.items() if key not in (P_SET, FLOW_SET)}
            p_set, flow_set, setpoints = row.p_set, row.flow_set, to_json(others) if others else None
        if not last or row.provisional is not last.provisional:
            provisional = to_json(row.provisional) if row.provisional else None
        if not last or row.state is not last.state:
            code = row.state.code
        if not last or row.sample.quality is not last.sample.quality:
            quality = bytearray(row.sample.quality.tobytes())  # SQLite binds a bytearray at once, but adapts bytes
        last, sample, zero = row, row.sample, row.zero.number if row.zero else None
        raw = bytearray(sample.raw.astype(_STORED, copy=False).tobytes())
        yield (
            row.seq,
            sample.time,
            sample.stamp,
            code,
            row.point,
            p_set,
            flow_set,
            zero,
            provisional,
            raw,
            quality,
            setpoints,
        )


def write_whole(folder: Path, info: Mapping[str, Any], records: Sequence[Record]) -> None:
    """Makes a run that is already finished. Blocks."""
    schema.create(folder, info, lambda db: _write(db, records))


def mark_delivered(folder: Path, points: Iterable[int]) -> None:
    """Notes that a broker has acknowledged the results of these points. Blocks."""
    with closing(schema.connect(folder, writing=True)) as db, db:
        db.executemany("UPDATE results SET delivered = 1 WHERE point = ?", [(point,) for point in points])
