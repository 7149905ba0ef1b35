"""Runs the command line, and finds the outside programs that tests need."""

import contextlib
import io
import os
import shutil
import socket
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

RIGD = [sys.executable, "-m", "rigd.daemon"]
SHARED = Path(__file__).resolve().parents[3] / "shared"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def rigd(*arguments):
    """Runs `rigd` in this process, which saves importing CoolProp again."""
    from rigd.daemon.cli import main

    out, err, status = io.StringIO(), io.StringIO(), 0
    argv = ["rigd", *map(str, arguments)]
    with mock.patch.object(sys, "argv", argv), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Outcome(status, out.getvalue(), err.getvalue())


def need_program(name):
    """The program's path. Without it the test skips, or fails in CI."""
    if path := shutil.which(name, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin"):
        return path
    if os.environ.get("CI"):
        pytest.fail(f"{name} is missing, and CI must have it")
    pytest.skip(f"{name} is not installed")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, timeout=60):
    """Polls until `condition()` is true, and returns its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value
