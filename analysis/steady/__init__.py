"""When readings have settled, and their average once they have."""

from rigd.analysis.steady.averaging import Average, average
from rigd.analysis.steady.methods import make_detector, steady_at
from rigd.analysis.steady.stretches import steady_stretches
from rigd.analysis.steady.verdict import Detector, Verdict

__all__ = ["Average", "Detector", "Verdict", "average", "make_detector", "steady_at", "steady_stretches"]
