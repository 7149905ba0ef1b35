"""The `rigd` command. Each command's module imports what it needs only when it runs, so that `--help` is quick."""

import atexit
import gc
import io
import os
import sys
from typing import NoReturn

from rigd.daemon.cli.app import app
from rigd.protocols.errors import InputError, RigdError
from rigd.protocols.fluid_library import load_fluids_on_demand
from rigd.protocols.text import SPELL_OUT, printable

_LONGEST_MESSAGE = 2000


def main() -> None:
    """Exit status: 0 done, 1 stopped by a fault or an abort, 2 bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the arrays are small, and its idle threads spin
    gc.set_threshold(10_000)  # imports and samples make many objects, and next to no cycles
    atexit.register(gc.freeze)  # or Python would search all that it has imported for cycles, only to end
    load_fluids_on_demand()
    try:
        app(prog_name="rigd", windows_expand_args=False)
    except RigdError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.filename is None:
            raise
        _fail(f"{error.filename}: {error.strerror}", 2)  # a name that the system refuses even to look up


def _fail(message: str, status: int) -> NoReturn:
    """In one line, whatever the input that it quotes."""
    if len(message) > _LONGEST_MESSAGE:
        message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
    print(f"rigd: {printable(message)}", file=sys.stderr)
    sys.exit(status)
