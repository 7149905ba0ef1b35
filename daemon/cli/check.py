"""`rigd check`."""

from typing import Annotated

import typer

from rigd.daemon.cli.options import CampaignFile
from rigd.protocols.errors import DeviceError


def check(
    campaign: CampaignFile,
    probe: Annotated[
        bool,
        typer.Option("--probe", help="Instead of the points, show each instrument and a reading. Actuates nothing."),
    ] = False,
) -> None:
    """Validate a campaign, and list its points with their time, gas and uncertainty."""
    from rigd.daemon.hardware import HardwareChoice
    from rigd.daemon.outlets import BrokerPlan
    from rigd.daemon.preview import preview, safety_warnings
    from rigd.protocols.files import load_setup

    setup = load_setup(campaign)
    rig = setup.rig
    devices = HardwareChoice().check(rig, setup.rig_source)
    BrokerPlan.of(rig, setup.rig_source, None)
    if not probe:
        print(*preview(setup, devices), sep="\n")
        return
    from rigd.daemon import probe as probing
    from rigd.daemon.locks import own_rig
    from rigd.daemon.stopping import run_until_stopped

    with own_rig(rig):
        is_ready = run_until_stopped(lambda _: probing.probe(rig, devices))
    for warning in safety_warnings(rig, devices):
        print(f"Warning: {warning}.")
    if not is_ready:
        raise DeviceError("not every instrument is ready")
