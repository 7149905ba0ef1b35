"""`rigd run`, `rigd zero` and `rigd serve`."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from rigd.daemon.cli import options as o
from rigd.protocols.errors import InputError

if TYPE_CHECKING:
    from rigd.daemon.service.session import Outcome
    from rigd.protocols.rig import Rig
    from rigd.protocols.toml_source import TomlSource

Mounted = Annotated[
    str | None,
    typer.Option(metavar="SECTION", help="The section that is in the rig now. [default: as the last run left it]"),
]


def run(
    campaign: o.CampaignFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run's folder.")],
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in DIR. This restarts gas flow.")] = False,
    points: Annotated[int | None, typer.Option(min=1, metavar="N", help="Run only the first N points.")] = None,
    mounted: Mounted = None,
    redo: Annotated[
        list[int] | None, typer.Option(metavar="POINT", help="With --resume: measure this point again.")
    ] = None,
    broker: o.Broker = None,
    web: o.Web = None,
    sim: o.Sim = False,
    sim_wire: o.SimWire = False,
    speed: o.Speed = None,
    seed: o.Seed = None,
    faults: o.Faults = None,
    manual_confirm: o.ManualConfirm = False,
) -> None:
    """Run a campaign."""
    from rigd.daemon.host.second_process import second_process
    from rigd.daemon.host.signals import run_until_stopped
    from rigd.daemon.service.launch import Job, run_job
    from rigd.daemon.service.watchers import WatcherChoice
    from rigd.protocols.files import load_setup

    setup = load_setup(campaign)
    hardware = o.hardware_choice(setup.rig, sim, sim_wire, speed, seed, faults, manual_confirm)
    section, watchers = _section(setup.rig, mounted), WatcherChoice(broker, web)
    job = Job(setup, out, hardware, watchers, resume, points, mounted=section, redo=tuple(redo or ()))
    with second_process(to_simulate=hardware.is_flat_out and setup.rig.is_blow_down):
        outcome = run_until_stopped(lambda stop: run_job(job, stop))
    print_results(out)
    raise_problems(outcome)


def _section(rig: "Rig", name: str | None) -> str | None:
    try:
        return name and rig.section(name).name
    except ValueError as error:
        raise InputError(f"--mounted: {error}") from None


def print_results(folder: Path) -> None:
    from rigd.daemon.store import Run
    from rigd.daemon.tables import write_results

    try:
        with Run(folder) as stored:
            results = stored.results()
    except InputError:  # a disk that has failed; the outcome says so
        return
    if results:
        write_results(results, "table", None)


def raise_problems(outcome: "Outcome") -> None:
    if problems := "; ".join(filter(None, (*outcome.problems, outcome.lack, outcome.unwatched))):
        _fail(problems)


def _fail(problems: str) -> NoReturn:
    """It is the log's last line, so it has its time like the others."""
    from rigd.daemon.service.terminal import stamp

    print(f"{stamp()}rigd: {problems}", file=sys.stderr)
    raise typer.Exit(1)


def zero(
    campaign: o.CampaignFile,
    mounted: Mounted = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the readings as a run in this folder.")] = None,
    format: Annotated[str, typer.Option(metavar="table|csv|json")] = "table",
    sim: o.Sim = False,
    sim_wire: o.SimWire = False,
    speed: o.Speed = None,
    seed: o.Seed = None,
) -> None:
    """Measure the sensors' offsets, as a campaign does at the start of each section."""
    from rigd.daemon.cli.offsets import print_offsets
    from rigd.daemon.host.signals import run_until_stopped
    from rigd.daemon.service.launch import Job, run_job
    from rigd.daemon.service.watchers import WatcherChoice
    from rigd.protocols.files import load_setup

    if format not in ("table", "csv", "json"):
        raise InputError(f"--format: '{format}' is not table, csv or json")
    setup = load_setup(campaign)
    if not setup.campaign.zero.enabled:
        raise setup.campaign_source.error(("zero", "enabled"), "zeroing is turned off")
    section = _section(setup.rig, mounted)
    hardware = o.hardware_choice(setup.rig, sim, sim_wire, speed or ("max" if sim else None), seed)
    with tempfile.TemporaryDirectory() as scratch:
        job = Job(setup, out or Path(scratch), hardware, WatcherChoice("none", "off"), zero_only=True, mounted=section)
        raise_problems(run_until_stopped(lambda stop: run_job(job, stop)))
        print_offsets(job.folder, format)


def _campaign_beside(rig: "TomlSource") -> Path | None:
    """Unless it is for another rig."""
    from rigd.protocols.files import parse_setup
    from rigd.protocols.toml_source import TomlSource

    try:
        parse_setup(rig, TomlSource.read(path := Path(rig.name).with_name("campaign.toml")), to_run=False)
    except InputError:
        return None
    return path


def serve(
    rig: Annotated[Path, typer.Argument(metavar="RIG", help="The rig file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the queue and the runs. [default: runs, beside RIG]")
    ] = None,
    broker: o.Broker = None,
    web: o.Web = None,
    sim: o.Sim = False,
    sim_wire: o.SimWire = False,
    speed: o.Speed = None,
    seed: o.Seed = None,
    faults: o.Faults = None,
    manual_confirm: o.ManualConfirm = False,
    settings: Annotated[
        Path | None,
        typer.Option(
            metavar="CAMPAIGN", help="How manual control measures. [default: campaign.toml, if it is beside RIG]"
        ),
    ] = None,
) -> None:
    """Stay up: show live readings, take manual control, and run the campaigns that are submitted."""
    from rigd.daemon.cli.campaign_preview import preview
    from rigd.daemon.host.second_process import second_process
    from rigd.daemon.host.signals import run_until_stopped
    from rigd.daemon.service import queue_server
    from rigd.daemon.service.watchers import WatcherChoice
    from rigd.drivers.registry import build_devices
    from rigd.protocols.files import parse_runnable_rig
    from rigd.protocols.toml_source import TomlSource

    source = TomlSource.read(rig)
    hardware = o.hardware_choice(parse_runnable_rig(source), sim, sim_wire, speed, seed, faults, manual_confirm)
    folder, watchers = out or rig.parent / "runs", WatcherChoice(broker, web)
    serving = partial(
        queue_server.serve,
        *(source, folder, hardware, watchers),
        settings=settings or _campaign_beside(source),
        preview=lambda setup: preview(setup, build_devices(setup.rig, source)),
    )
    with second_process():
        problems = run_until_stopped(serving)
    if problems:
        _fail(problems)
