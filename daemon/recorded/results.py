"""Reduces recorded points to results."""

from collections.abc import Iterator
from dataclasses import replace

from rigd.analysis import reduce_point
from rigd.daemon.control.reducer import label
from rigd.daemon.recorded.calibration import Calibration
from rigd.daemon.recorded.points import TableOptions, steady_points
from rigd.daemon.store import Run
from rigd.daemon.tables import Table
from rigd.protocols.errors import InputError
from rigd.protocols.files import Setup
from rigd.protocols.results import Result
from rigd.protocols.rig import Rig


def reduce_table(
    setup: Setup, table: Table, options: TableOptions | None = None, calibration: Calibration | None = None
) -> Iterator[Result]:
    """A result for each stage at each steady point of the table."""
    mark: Result = {"simulated": 1} if table.is_simulated() else {}
    for point, keys in steady_points(setup, table, options or TableOptions()):
        corrected = (calibration or Calibration()).apply(point)
        for reduction in reduce_point(setup.rig, corrected, setup.campaign.reduction):
            yield {"point": keys["point"], **reduction.result, **keys, **mark}


def reduce_run(setup: Setup, run: Run, calibration: Calibration | None = None) -> Iterator[Result]:
    """A run's stored averages, reduced again with the geometry, accuracies and method of `setup`."""
    _check_fits(setup.rig, run)
    stored = run.results()
    for measurement in run.measurements():
        if measurement.status == "skipped":
            yield from (result for result in stored if result["point"] == measurement.point)
            continue
        try:
            point = replace(measurement.steady, section=setup.rig.section(measurement.steady.section).name)
        except ValueError as error:
            raise InputError(f"{run.folder}, point {measurement.point}: {error}") from None
        for reduction in reduce_point(setup.rig, (calibration or Calibration()).apply(point), setup.campaign.reduction):
            yield label(reduction, measurement, run.info["run"], run.simulated).result


def _check_fits(rig: Rig, run: Run) -> None:
    """Stored readings are in SI, so a change in how they got there cannot be made from the rig file alone."""
    original = run.setup().rig
    kinds = {channel.name: channel.kind for channel in original.channels}
    used = {rig.flow_channel, *(n for s in rig.stages for n in (s.p_in, s.p_out, s.t_inlet, s.t_surroundings))}
    for channel in rig.channels:
        if (channel.name in used or channel.position is not None) and kinds.get(channel.name) != channel.kind:
            raise InputError(
                f"{run.folder}: the run has no {channel.kind} channel '{channel.name}'; is it of this rig?"
            )
    for key, option in (("barometer", "--offset"), ("flow_reference", "--gain")):
        if getattr(rig, key) != getattr(original, key):
            raise InputError(
                f"{run.folder}: the run's readings were stored with another '{key}'; "
                f"keep that as it was, and correct the readings with {option}"
            )
