"""The rig file: what the hardware is. All values are SI once loaded."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from rigd.protocols import fields as f
from rigd.protocols.errors import suggest
from rigd.protocols.fields import Misplaced, Name, Table
from rigd.protocols.fluids import fluid_limits
from rigd.protocols.interlocks import Interlock, Safety
from rigd.protocols.limits import MAX_CHANNELS
from rigd.protocols.rig_checks import check_rig
from rigd.protocols.simulation import Emulator, Simulation
from rigd.protocols.units import UnitContext, parse_quantity

Process = Literal["condensation", "evaporation", "heating"]
Role = Literal["regulator", "flow_controller", "flow_meter", "valve", "sensors"]
Kind = Literal["temperature", "pressure", "flow", "fraction", "voltage"]

KEY_SUFFIX = {"temperature": "k", "pressure": "pa", "flow": "kg_s", "fraction": "fraction", "voltage": "v"}


class Section(Table):
    """A tube that a person mounts: a plain pipe, or a bed if it has a `grain`."""

    name: Name
    bore: f.Length
    outside: f.Length
    roughness: f.Position = 0.0
    wall_conductivity: f.Conductivity = 390.0
    wall_density: f.Density = 8960.0
    wall_specific_heat: f.SpecificHeat = 385.0
    grain: f.Length | None = None
    porosity: Annotated[float, Field(gt=0, lt=1)] | None = None
    permeability: f.Area | None = None
    grain_conductivity: f.Conductivity = 1.4
    grain_density: f.Density = 2630.0
    grain_specific_heat: f.SpecificHeat = 800.0

    @property
    def is_bed(self) -> bool:
        return self.grain is not None

    @model_validator(mode="after")
    def _is_a_tube(self) -> Self:
        if self.outside <= self.bore:
            raise Misplaced(("outside",), "the outside diameter must be larger than the bore")
        if len({value is None for value in (self.grain, self.porosity, self.permeability)}) > 1:
            raise ValueError("a bed needs all of 'grain', 'porosity' and 'permeability'")
        return self


class Stage(Table):
    """An instrumented heat exchanger. Each stage gives one result at every point."""

    name: Name
    process: Process
    length: f.Length
    inlet_temperature: f.Temperature
    """Nominal: for planning, for the simulator, and for the reduction where there is no `t_inlet` channel."""
    surroundings_temperature: f.Temperature
    """Nominal, likewise."""
    p_in: Name = "p_in"
    p_out: Name = "p_out"
    t_inlet: Name | None = None
    t_surroundings: Name | None = None


class Channel(Table):
    """One measured quantity. A temperature with a `position` is a couple on the outer wall."""

    name: Name
    kind: Kind = "temperature"
    device: Name
    input: str | int | dict[str, Any] | None = None
    """Where the device finds it. Each driver has its own form."""
    position: f.Position | None = None
    """From the inlet of the stage."""
    stage: Name | None = None
    """Needed for a wall couple when the rig has several stages."""

    @property
    def key(self) -> str:
        """The name in readings and exports, with its SI unit."""
        return f"{self.name}_{KEY_SUFFIX[self.kind]}"


class DeviceConfig(Table):
    """An instrument. Keys other than these two are the driver's options, which the driver checks."""

    model_config = ConfigDict(extra="allow")

    driver: str
    role: Role = "sensors"

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Accuracy(Table):
    """95 % half-widths, but for the noises, which are standard deviations of one sample."""

    temperature: f.TemperatureDifference = 1.0
    temperature_zeroed: f.TemperatureDifference = 0.05
    """What is left of each couple's own error after zeroing."""
    reference: f.TemperatureDifference = 0.03
    """The reference thermometer (each stage's `t_surroundings`). Zeroing passes its error to every couple."""
    temperature_noise: f.TemperatureDifference = 0.03
    pressure: f.PressureDifference = 3e3
    pressure_matched: f.PressureDifference = 200.0
    """What is left of the difference between two pressure sensors after zeroing."""
    pressure_noise: f.PressureDifference = 100.0
    flow: f.Fraction = 0.01
    """Of the reading."""
    flow_floor: f.FlowDifference = 0.0
    """A fixed part, beside `flow`."""
    flow_noise: f.Fraction = 0.002
    barometer: f.PressureDifference = 25.0


class Mqtt(Table):
    """How the daemon publishes. The password comes from the environment variable RIGD_MQTT_PASSWORD or a file."""

    broker: str = "embedded"
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    commands: bool = True
    """Whether commands are taken at all, over MQTT or from the web page."""
    max_readings_per_second: Annotated[float, Field(gt=0)] = 50.0
    """In real time. Faster readings are thinned on MQTT; the store has them all."""


class FlowReference(Table):
    """The state at which a plain "L/min" is meant."""

    pressure: f.Pressure
    temperature: f.Temperature


def _known_fluid(name: str) -> str:
    fluid_limits(name)
    return name


class RigUnits(Table):
    """The part of a rig file that gives the rest its units."""

    fluid: Annotated[Name, AfterValidator(_known_fluid)] = "CO2"
    barometer: f.Pressure | None = None
    flow_reference: FlowReference | None = None

    @property
    def units(self) -> UnitContext:
        state = self.flow_reference
        return UnitContext(self.fluid, self.barometer, (state.pressure, state.temperature) if state else None)


class Rig(RigUnits):
    """A whole rig file."""

    format: f.Format = 1
    name: Name
    notes: str = ""
    sample_period: Annotated[f.Duration, Field(ge=0.001, le=3600)] = 1.0
    cylinder: f.Mass = 25.0
    """What a full cylinder holds."""
    flow_channel: Name = "flow"
    safety: Safety
    stages: Annotated[tuple[Stage, ...], Field(min_length=1)]
    """In the order of flow. The pressure setpoint is for the inlet of the first."""
    sections: Annotated[tuple[Section, ...], Field(min_length=1)]
    devices: dict[str, DeviceConfig]
    channels: Annotated[tuple[Channel, ...], Field(max_length=MAX_CHANNELS)]
    interlocks: tuple[Interlock, ...] = ()
    accuracy: Accuracy = Accuracy()
    mqtt: Mqtt = Mqtt()
    simulation: Simulation = Simulation()
    emulator: Emulator | None = None

    @property
    def index(self) -> dict[str, int]:
        """Each channel's place in a sample. Built on each use, so keep it outside loops."""
        return {channel.name: i for i, channel in enumerate(self.channels)}

    def channel(self, name: str) -> Channel:
        return next(channel for channel in self.channels if channel.name == name)

    def section(self, name: str) -> Section:
        """The section of that name. Raises ValueError if there is none."""
        for section in self.sections:
            if section.name.casefold() == name.strip().casefold():
                return section
        raise ValueError(f"the rig has no section '{name}'; {suggest(name, (s.name for s in self.sections))}")

    def wall(self, stage: Stage) -> list[tuple[str, float]]:
        """The names and positions of a stage's wall couples, from its inlet."""
        couples = [(c.name, c.position) for c in self.channels if c.position is not None and self.stage_of(c) == stage]
        return sorted(couples, key=lambda couple: couple[1])

    def stage_of(self, channel: Channel) -> Stage:
        """The stage that a wall couple is on."""
        return next((stage for stage in self.stages if stage.name == channel.stage), self.stages[0])

    def channels_of(self, device: str) -> list[Channel]:
        return [channel for channel in self.channels if channel.device == device]

    def device_with(self, role: Role) -> str | None:
        """The name of the device in that role."""
        return next((name for name, device in self.devices.items() if device.role == role), None)

    def watched_by(self, interlock: Interlock) -> Channel:
        """The channel that an interlock reads."""
        tracked = self.flow_channel if interlock.kind == "flow_tracking" else self.stages[0].p_in
        return self.channel(interlock.channel or tracked)

    def threshold(self, interlock: Interlock, key: Literal["above", "below", "band"]) -> float | None:
        """One of an interlock's values in SI. Its unit depends on the channel."""
        kind: str = self.watched_by(interlock).kind
        if interlock.kind != "limit" and kind in ("pressure", "temperature"):
            kind += " difference"
        text = getattr(interlock, key)
        return None if text is None else parse_quantity(text, kind, self.units)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_rig(self)
        return self
