"""Loads rig and campaign files."""

from dataclasses import dataclass
from pathlib import Path

from rigd.protocols.campaign import Campaign, Point
from rigd.protocols.fields import Misplaced
from rigd.protocols.rig import Rig, RigUnits
from rigd.protocols.toml_source import TomlSource


@dataclass(frozen=True)
class Setup:
    """A campaign checked against its rig, with the text that each came from."""

    rig: Rig
    campaign: Campaign
    rig_source: TomlSource
    campaign_source: TomlSource

    @property
    def points(self) -> list[Point]:
        return self.campaign.plan(self.rig)


def parse_rig(source: TomlSource) -> Rig:
    """Raises InputError for a bad file, as do the other loaders."""
    data = source.data()
    basics = {key: value for key, value in data.items() if key.casefold() in RigUnits.model_fields}
    return source.validate(Rig, data, source.validate(RigUnits, basics).units)


def parse_setup(rig_source: TomlSource, campaign_source: TomlSource) -> Setup:
    """A campaign on the given rig, whichever rig file the campaign names."""
    rig = parse_rig(rig_source)
    campaign = campaign_source.validate(Campaign, campaign_source.data(), rig.units)
    try:
        campaign.check_against(rig)
    except Misplaced as error:
        raise campaign_source.error(error.place, str(error)) from None
    return Setup(rig, campaign, rig_source, campaign_source)


def load_rig(path: str | Path) -> Rig:
    return parse_rig(TomlSource.read(Path(path)))


def load_setup(path: str | Path) -> Setup:
    """A campaign file, or the `campaign.toml` in a folder, and the rig file that it names."""
    path = Path(path)
    path = path / "campaign.toml" if path.is_dir() else path
    source = TomlSource.read(path)
    keys = {key.casefold(): value for key, value in source.data().items()}
    if "devices" in keys:
        raise source.error((), "this is a rig file; give the campaign file")
    rig_path = path.parent / str(keys.get("rig", "rig.toml")).strip()
    if not rig_path.is_file():
        raise source.error(("rig",), f"no such file: {rig_path}")
    return parse_setup(TomlSource.read(rig_path), source)
