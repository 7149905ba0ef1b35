"""The `rigd` command. Each command's module imports what it needs only when it runs, so that `--help` is quick."""

import sys

from rigd.daemon.cli.app import app
from rigd.protocols.errors import InputError, RigdError
from rigd.protocols.fluid_library import load_fluids_on_demand


def main() -> None:
    """Exit status: 0 done, 1 stopped by a fault or an abort, 2 bad input."""
    load_fluids_on_demand()
    try:
        app(prog_name="rigd")
    except RigdError as error:
        print(f"rigd: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
