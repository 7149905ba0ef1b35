"""Progress on standard error: a live panel on a terminal, plain lines elsewhere.

All writing is done on a thread, since a full pipe or a click in a Windows console blocks whoever writes.
"""

import logging
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import datetime

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from rigd.daemon.bus.display import show_duration
from rigd.daemon.bus.hub import Hub
from rigd.daemon.bus.wording import show_setting
from rigd.daemon.store.records import Record, Results, Row, reported
from rigd.protocols.messages import EventMessage, MetaMessage, State
from rigd.protocols.outputs import Output
from rigd.protocols.results import Result

_STYLES = {"info": "", "warning": "yellow", "alarm": "bold red"}
_PLAIN_EVERY_S = 30.0


def stamp() -> str:
    """What a line of the log starts with: the PC's own date and time."""
    return f"{datetime.now():%Y-%m-%d %H:%M:%S} "


class Terminal(logging.Handler):
    """It also shows what the drivers log."""

    def __init__(self, hub: Hub) -> None:
        super().__init__(logging.WARNING)
        self._hub = hub
        self._outputs, self._index = reported(hub.rig), hub.rig.index
        self._stream = sys.stderr
        self._console = Console(file=self._stream, highlight=False, soft_wrap=True)
        self._is_live = self._stream.isatty() and not self._console.is_dumb_terminal
        self._lines: deque[Text] = deque(maxlen=5000)
        self._closing = False
        self._wake = threading.Event()
        self._stop_listening = hub.listen(self._take)
        self._thread = threading.Thread(target=self._work, name="terminal", daemon=True)
        self._thread.start()
        logging.getLogger("rigd").addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        is_event = record.name == "rigd.drivers.serial_device"  # a device's warning, which the watch raises
        for line in [] if is_event else self.format(record).splitlines():
            self.say(line, _STYLES["warning"])

    def say(self, line: str, style: str = "") -> None:
        when = Text(f"{datetime.now():%H:%M:%S} " if self._is_live else stamp(), "dim")
        self._lines.append(Text.assemble(when, Text("".join(c if c.isprintable() else " " for c in line), style)))
        self._wake.set()

    def close(self) -> None:
        """Writes what is left. It may be called twice."""
        if not self._closing:
            self._stop_listening()
            logging.getLogger("rigd").removeHandler(self)
        self._closing = True
        self._wake.set()
        self._thread.join(2.0)

    def _take(self, batch: Sequence[Record | MetaMessage]) -> None:
        for record in [record for record in batch if type(record) is not Row]:
            if isinstance(record, Results):
                for reduction in record.reductions:
                    self.say(_summary(reduction.result, several=len(record.reductions) > 1))
            elif isinstance(record, EventMessage) and record.kind not in ("state", "end"):
                if record.kind == "summary":  # the exit says the rest
                    self.say(record.message.partition(". ")[0])
                elif record.kind != "point":
                    self.say(record.message, _STYLES[record.level])
                elif not self._is_live:
                    self.say(f"{record.message}{self._time_left()}")

    def _work(self) -> None:
        with suppress(OSError, ValueError, SystemExit), ExitStack() as stack:  # the reader may go away; the rig goes on
            live = None
            if self._is_live:
                options = {"auto_refresh": False, "transient": True, "redirect_stdout": False, "redirect_stderr": False}
                live = stack.enter_context(Live(console=self._console, **options))  # type: ignore[arg-type]
            while True:
                woken = self._wake.wait(0.25 if live else _PLAIN_EVERY_S)
                self._wake.clear()
                is_last = self._closing
                if live:
                    live.update(self._panel(), refresh=True)
                elif not woken and (state := self._hub.state).waiting_for and state.state != State.IDLE:
                    self.say(f"  {state.state.value}: waiting for {state.waiting_for}{self._time_left()}")
                while self._lines:
                    self._console.print(self._lines.popleft())
                if is_last:
                    return

    def _time_left(self) -> str:
        left = self._hub.state.time_left_s
        return f" (about {show_duration(left)} of rig time left)" if left else ""

    def _panel(self) -> RenderableType:
        hub, state = self._hub, self._hub.state
        rows = {"State": Text(state.state.value, "bold red" if state.alarm else "bold")}
        if state.point:
            total = f" of {state.points_total}" if state.points_total else ""
            rows["Point"] = Text(f"{state.point}{total}, section {state.section}")
        if hub.row:
            rows |= {output.target.capitalize(): self._against(output, hub.row) for output in self._outputs}
        if state.waiting_for:
            soon = f" ({show_duration(state.step_left_s)})" if state.step_left_s else ""
            rows["Waiting for"] = Text(state.waiting_for + soon)
        if state.time_left_s is not None:
            rows["Time left"] = Text(f"about {show_duration(state.time_left_s)} of rig time")
        if state.alarm:
            rows["Alarm"] = Text(state.alarm, _STYLES["alarm"])
        if state.prompt:
            how = f"enter {state.needs_entry} VALUE" if state.needs_entry else "confirm" * state.needs_confirm
            rows["To do"] = Text(state.prompt + f" (rigd ctl {how})" * bool(how), "bold yellow")
        grid = Table.grid(padding=(0, 2))
        grid.add_column(style="dim", min_width=11)
        for name, text in rows.items():
            grid.add_row(name, text)
        title = f"{hub.rig.name}: {state.campaign or 'no campaign'}" + (" (SIMULATED)" if hub.simulated else "")
        bar = ProgressBar(total=state.points_total or 1, completed=state.points_done or 0)
        return Panel(Group(grid, bar), title=Text(title), title_align="left")

    def _against(self, output: Output, row: Row) -> Text:
        units, i = self._hub.rig.units, self._index.get(output.channel or "")
        setpoint = show_setting(output, row.setpoints.get(output.key), units)
        if i is None or not output.is_read_back or output.is_switch:
            return Text(f"set to {setpoint}")
        reading = "no reading" if row.sample.quality[i] else show_setting(output, row.sample.raw[i], units)
        return Text(f"{reading}, set to {setpoint}" if row.setpoints else reading)


def _summary(result: Result, *, several: bool) -> str:
    parts = [f"point {result['point']}{' ' + str(result['stage']) if several else ''} {result['status']}"]
    if (h := result.get("h_w_m2k")) is not None:
        high = f"to {result['h_high_w_m2k']:.0f}" if "h_high_w_m2k" in result else "or more"
        spread = f" ({result['h_low_w_m2k']:.0f} {high})" if "h_low_w_m2k" in result else ""
        parts.append(f"h {h:.0f}{spread} W/(m2 K)")
    if (drop := result.get("dp_two_phase_pa")) is not None:
        parts.append(f"dP {float(drop) / 1e3:.3g} kPa")
    if (nu := result.get("nu")) is not None:
        parts.append(f"Nu {nu:.3g}")
    return ", ".join(parts) + (f" [{result['flags']}]" if result["flags"] else "")
