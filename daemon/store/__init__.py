"""The record of a run: one SQLite file, `run.sqlite`, in the run's folder."""

from rigd.daemon.store.reader import Run
from rigd.daemon.store.records import Measurement, Zero

__all__ = ["Measurement", "Run", "Zero"]
