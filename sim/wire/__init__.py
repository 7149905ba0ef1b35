"""Emulators that speak each instrument's real bytes. They share no code with the drivers that they test."""

from rigd.sim.wire.bench import Bench

__all__ = ["Bench"]
