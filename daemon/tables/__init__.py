"""Tables in and out: the one reader behind `reduce`, `steady` and `fit`, and the writers behind `export`."""

from rigd.daemon.tables.summary import write_results
from rigd.daemon.tables.writing import write_rows

__all__ = ["write_results", "write_rows"]
