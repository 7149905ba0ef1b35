"""A run as one self-contained HTML file. Text and tables are written here; the browser draws the plots."""

from rigd.daemon.report.document import write_report

__all__ = ["write_report"]
