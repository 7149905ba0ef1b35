"""Drivers for real instruments, and the parts from which a lab builds its own."""

from rigd.drivers.line import Line
from rigd.drivers.port import SerialOptions
from rigd.drivers.registry import build_devices
from rigd.drivers.serial_device import Instrument, SerialDevice
from rigd.drivers.spec import DeviceSpec

__all__ = ["DeviceSpec", "Instrument", "Line", "SerialDevice", "SerialOptions", "build_devices"]
