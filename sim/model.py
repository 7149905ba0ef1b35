"""A simulated blow-down rig: actuators, scripted faults and the passing of time, around the line's physics.

Pressure and flow follow their actuators exactly at any instant. The tubes take fixed steps of several seconds: each
is solved when it begins, and readings are interpolated within it.
"""

import math
import threading
from collections.abc import Sequence

import numpy as np

from rigd.protocols.outputs import Setting
from rigd.protocols.rig import Rig
from rigd.protocols.samples import Floats
from rigd.protocols.simulation import Fault
from rigd.sim.ahead import Ahead, Begin, Feed
from rigd.sim.effects import Effects
from rigd.sim.physics.flaws import Flaws
from rigd.sim.physics.line import Line, LineState
from rigd.sim.physics.sensors import Sensors
from rigd.sim.physics.surroundings import Cylinder, Surroundings, approach
from rigd.sim.physics.truth import Truth, truths
from rigd.sim.plant import set_blow_down
from rigd.sim.reader import Reader

_PIPE_STEP_S, _BED_STEP_S = 10.0, 15.0
_REGULATOR_S, _RUNAWAY_S, _FLOW_CONTROLLER_S = 2.0, 10.0, 3.0
"""Time constants."""
_REGULATOR_CAPACITY = 5.0
"""What the regulator can pass, in units of the rig's `max_flow`. A leak takes it all at half of `max_pressure`."""
_PLUG_FORMS_PA, _PLUG_LASTS_S, _PLUG_LAG_S = 5.2e5, 180.0, 5.0
_THERE_PA, _THERE = 1e-3, 1e-9
"""An actuator that is this near its target is at it. The second is a share of the rig's `max_flow`."""


def _arrive(value: float, target: float, dt: float, time_constant: float, near: float) -> float:
    value = approach(value, target, dt, time_constant)
    return target if abs(value - target) < near else value


class SimulatedPlant:
    """A physical model of the rig, which implements `Plant`. The same seed and calls give the same numbers.

    `faults` are added to those in the rig file. `refine` divides the steps in space and time. With `elsewhere`,
    the tubes' steps are solved there ahead of time.
    """

    def __init__(
        self, rig: Rig, *, seed: int = 0, faults: Sequence[Fault] = (), refine: int = 1, elsewhere: Begin | None = None
    ) -> None:
        self._rig, self._seed, self._refine, self._elsewhere = rig, seed, refine, elsewhere
        self._index = rig.index
        self._faults = (*rig.simulation.faults, *faults)
        ends = {fault.at + fault.duration for fault in self._faults if fault.duration}
        self._fault_edges = sorted({math.inf, *ends, *(fault.at for fault in self._faults)}, reverse=True)
        self._active: set[str] = set()
        self._seeping = 0.0
        self._frozen: dict[str, float | None] = {}
        self._readers: dict[tuple[str, ...], Reader] = {}
        self._foreseen: dict[int, tuple[Floats, Floats]] = {}
        self._lock = threading.Lock()
        self._time = self._mounted_at = 0.0
        self._supply_open = False
        self._pressure_setpoint: float | None = None
        self._flow_setpoint = self._demand = 0.0
        self._surroundings = Surroundings(rig)
        self._targets = {output.name: output.target for output in rig.all_outputs}
        self.effects = Effects(rig)
        """Of its further outputs, which move only their own channels."""
        self._fit(rig.sections[0].name)
        self._restart(self._line.vented(self._surroundings.nominal, self._surroundings.nominal))
        self._pass_fault_edges()

    @property
    def faults(self) -> Sequence[Fault]:
        return self._faults

    @property
    def supply_open(self) -> bool:
        return self._supply_open

    @property
    def pressure(self) -> float:
        """The true pressure at the first inlet."""
        return self._pressure

    @property
    def flow(self) -> float:
        """The true flow at the outlet."""
        with self._lock:
            return self._flow(self._part())

    @property
    def pressure_setpoint(self) -> float | None:
        return self._pressure_setpoint

    @property
    def flow_setpoint(self) -> float:
        return self._flow_setpoint

    @property
    def section(self) -> str:
        return self._line.section.name

    @property
    def cylinder(self) -> float:
        """What is left in the cylinder, in kg."""
        return self._cylinder.content

    @property
    def flaws(self) -> Flaws:
        """The errors that were drawn. For tests: no result may be built on them."""
        return self._line.flaws

    @property
    def inventory(self) -> float:
        """The fluid between the supply valve and the outlet, in kg."""
        return self._new.mass

    def add_fault(self, fault: Fault) -> None:
        with self._lock:
            self._faults = (*self._faults, fault)
            edges = {*self._fault_edges, fault.at, fault.at + (fault.duration or math.inf)}
            self._fault_edges = sorted(edges, reverse=True)
            self._pass_fault_edges()

    def advance_to(self, time: float) -> None:
        if time <= self._time:
            return
        with self._lock:
            if self.effects.asked:
                self.effects.advance(time, time - self._time, self._faults)
            while self._time < time:
                if self._time >= self._step_end:
                    self._step()
                self._move(min(time, self._step_end, self._fault_edges[-1]))
                if self._time >= self._fault_edges[-1]:
                    self._pass_fault_edges()

    def sense(self, channels: Sequence[str]) -> list[float]:
        with self._lock:
            if (reader := self._readers.get(key := tuple(channels))) is None:
                places = [self._index[name] for name in key]
                reader = self._readers[key] = Reader(self._seed, key, places, self._rig.sample_period)
            values = reader.read(self._time, self._foresee)
            if self._frozen:
                self._freeze(key, values)
            return values

    def regulator_pressure(self) -> float:
        return self._seen_pressure()

    def set_output(self, name: str, value: Setting) -> None:
        if name in self.effects.asked:
            self.effects.asked[name] = value
        else:
            set_blow_down(self, self._targets[name], value)

    def set_supply(self, is_open: bool) -> None:
        with self._lock:
            self._supply_open = is_open
            self._aim()

    def set_pressure(self, pressure: float | None) -> None:
        with self._lock:
            self._pressure_setpoint = pressure
            self._aim()

    def set_flow(self, flow: float) -> None:
        with self._lock:
            self._flow_setpoint = flow
            self._aim()

    def mount(self, section: str) -> None:
        with self._lock:
            self._fit(section)
            room = [self._rig.simulation.room_temperature] * len(self._rig.stages)
            self._restart(self._line.vented(room, self._new.air))

    def soak_at(self, temperature: float | None) -> None:
        """A person takes the tubes and their reference thermometers to air at this temperature, or puts them back."""
        with self._lock:
            self._surroundings.away = temperature
            for tube in self._line.tubes:
                tube.place(is_away=temperature is not None)

    def settle(self, section: str, pressure: float, flow: float, *, age: float | None = None) -> list[Truth]:
        """Jumps to the steady state at this true pressure and flow, with the freezer at its mean. For tests.

        No time passes, but the couples drift as if the section had been mounted for `age` seconds. The supply is left
        open and the setpoints hold that state, so the plant can run on from it.
        """
        with self._lock:
            if section != self.section:
                self._fit(section)
            self._mounted_at = self._mounted_at if age is None else self._time - age
            state = self._line.settled(pressure, flow, self._surroundings.means)
            self._supply_open, self._pressure_setpoint, self._demand = True, pressure, flow
            self._flow_setpoint = flow * self._sensors.meter_gain + self._sensors.meter_offset if flow else 0.0
            self._restart(state)
        return self.truth()

    def truth(self) -> list[Truth]:
        """What is really happening in each stage. For tests: no result may be built on it."""
        with self._lock:
            return truths(self._line, self._old, self._new, self._dt, self._part(), self._sensors.couples)

    def _fit(self, name: str) -> None:
        section = self._rig.section(name)
        recipe = self._rig, section, self._refine, Flaws.of(self._rig, section.name, self._seed)
        self._ahead = Ahead(self._elsewhere, *recipe) if self._elsewhere else None
        self._line = Line(*recipe)
        self._mounted_at = self._time
        self._sensors: Sensors = Sensors(self._rig, self._line, self._seed)
        self._cylinder = Cylinder(self._rig, self._line.fluid.highest)
        longest = _BED_STEP_S if section.is_bed else _PIPE_STEP_S
        self._dt = min(longest, self._rig.simulation.freezer_cycle / 20) / self._refine

    def _restart(self, state: LineState) -> None:
        self._new, self._pressure = state, state.pressure
        self._slow_end = self._sensors.slow(state, self._surroundings.room_fraction, self._time - self._mounted_at)
        self._drift = self._hidden = 0.0
        self._plug_until: float | None = None
        self._begin(state, self._time)

    def _begin(self, state: LineState, end: float) -> None:
        """Starts the step that reaches `state` at the time `end`."""
        self._old, self._new, self._step_end = self._new, state, end
        slow = self._sensors.slow(state, self._surroundings.room_fraction, end - self._mounted_at)
        self._slow_change, self._slow_end = slow - self._slow_end, slow
        self._aim()

    def _pass_fault_edges(self) -> None:
        while self._fault_edges[-1] <= self._time:
            self._fault_edges.pop()
        active = [fault for fault in self._faults if fault.active(self._time)]
        self._active = {fault.kind for fault in active if fault.rate is None}
        self._seeping = sum(fault.rate or 0.0 for fault in active)
        self._frozen = {f.channel: self._frozen.get(f.channel) for f in active if f.kind == "frozen" and f.channel}
        self._aim()

    def _aim(self) -> None:
        """Works out the pressure and the flow for which the actuators are heading."""
        active = self._active
        asked = math.inf if "regulator_open" in active else self._pressure_setpoint or 0.0
        available = self._cylinder.pressure if self._supply_open and "empty_cylinder" not in active else 0.0
        self._target = min(asked, available, self._rig.safety.max_pressure / 2 if "leak" in active else math.inf)
        self._regulator_lag = _RUNAWAY_S if "regulator_open" in active else _REGULATOR_S
        self._plugged = self._plug_until is not None and self._time < self._plug_until
        shut = self._flow_setpoint <= 0 or self._plugged or "blocked_line" in active
        metered = (self._flow_setpoint - self._sensors.meter_offset) / self._sensors.meter_gain
        self._wanted = 0.0 if shut else max(metered, 0.0)  # the controller trusts its own meter
        self._foreseen = {}
        for reader in self._readers.values():
            reader.forget()

    def _move(self, time: float) -> None:
        """Moves what is quick on to a time within the present step."""
        dt, self._time, self._foreseen = time - self._time, time, {}
        if self._demand != self._wanted:
            self._demand = _arrive(
                self._demand, self._wanted, dt, _FLOW_CONTROLLER_S, _THERE * self._rig.safety.max_flow
            )
        if self._target == self._pressure:
            self._drift = 0.0
        elif self._target > self._pressure:
            self._pressure = _arrive(self._pressure, self._target, dt, self._regulator_lag, _THERE_PA)
            self._drift = 0.0
        else:
            fallen = self._pressure + self._drift * dt  # rounding must not leave it a hair above its target for good
            self._pressure = max(
                fallen if fallen > self._target + _THERE_PA else 0.0, self._target, self._line.atmosphere
            )
        if self._plug_until is not None:
            self._hidden = approach(self._hidden, float(self._plugged), dt, _PLUG_LAG_S)

    def _step(self) -> None:
        """Solves the tubes for the step that begins now."""
        line, old, dt, end = self._line, self._new, self._dt, self._time + self._dt
        leak, failed = self._leak(), "warm_freezer" in self._active
        air = self._surroundings.step(end, dt, leak / line.fluid.molar_mass, freezer_failed=failed)
        if self._target >= self._pressure or self._pressure > old.pressure + 1.0:  # it feeds, or did in the last step
            if self._ahead and self._is_at_rest() and self._surroundings.away is None:
                later = self._surroundings.to_come(end, dt, freezer_failed=failed)
                new = self._ahead.fed(line, old, Feed(self._pressure, self._demand, dt), air, later)
            else:
                new = line.fed(old, self._pressure, self._demand, air, dt)
            self._cylinder.draw(new.mass - old.mass + (new.flow + leak) * dt)
            if not self._plugged and self._hidden < 1e-6:
                self._plug_until, self._hidden = None, 0.0
        else:
            new = self._drain(leak, air)
        self._drift = (new.pressure - self._pressure) / dt
        self._begin(new, end)

    def _drain(self, leak: float, air: Sequence[float]) -> LineState:
        line, old = self._line, self._new
        regulating = self._target > line.atmosphere
        bounds = (self._target, self._pressure) if regulating else (line.atmosphere, line.fluid.highest)
        new = line.draining(old, bounds, self._demand, leak, air, self._dt)
        if "dry_ice" in self._active and self._plug_until is None and old.pressure >= _PLUG_FORMS_PA > new.pressure:
            self._plug_until, self._demand = self._time + _PLUG_LASTS_S, 0.0
            return line.draining(old, bounds, 0.0, leak, air, self._dt)
        return new

    def _leak(self) -> float:
        """In kg/s, from a fitting between the regulator and the first stage."""
        safety, atmosphere = self._rig.safety, self._line.atmosphere
        gross = _REGULATOR_CAPACITY * safety.max_flow * 2 * (self._pressure - atmosphere) / safety.max_pressure
        return gross * ("leak" in self._active) + self._seeping * (self._pressure - atmosphere) / (1e6 - atmosphere)

    def _part(self) -> float:
        """How much of the present step has passed."""
        return 1 - (self._step_end - self._time) / self._dt

    def _flow(self, part: float) -> float:
        return self._demand * (self._old.throttle + part * (self._new.throttle - self._old.throttle))

    def _seen_pressure(self) -> float:
        """A plug of dry ice hides the line's pressure from every sensor."""
        return self._pressure - self._hidden * (self._pressure - self._line.atmosphere)

    def _foresee(self, most: int) -> tuple[Floats, Floats]:
        """As a reader asks. While the actuators rest, each reading follows a straight line to the end of the step."""
        if most not in self._foreseen:
            period, part = self._rig.sample_period, self._part()
            more = min(int((self._step_end - self._time) / period + 1e-9), most - 1) if self._is_at_rest() else 0
            rows = self._without_noise(part)[None]
            if more:
                change = self._without_noise(part + more * period / self._dt) - rows
                rows = rows + np.arange(more + 1.0)[:, None] * (change / more)
            self._foreseen[most] = rows, self._sensors.noise(self._flow(part))
        return self._foreseen[most]

    def _is_at_rest(self) -> bool:
        is_held = self._pressure == self._target or (self._pressure > self._target and not self._drift)
        return is_held and self._demand == self._wanted and self._plug_until is None and not self.effects.asked

    def _without_noise(self, part: float) -> Floats:
        """Every channel, when this much of the present step has passed."""
        shares, new = [0.0], self._new.shares
        for i, share in enumerate(self._old.shares):
            shares.append(share + part * (new[i] - share))
        readings = self._slow_end + (part - 1) * self._slow_change
        self._sensors.put_fast(readings, self._seen_pressure(), shares, self._flow(part))
        for name, level in self.effects.channels().items() if self.effects.asked else ():
            readings[self._index[name]] = level
        return readings

    def _freeze(self, channels: Sequence[str], values: list[float]) -> None:
        for name, stuck in self._frozen.items():
            if name in channels:
                i = channels.index(name)
                values[i] = self._frozen[name] = values[i] if stuck is None else stuck
