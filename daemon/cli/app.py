"""The list of commands."""

import typer

from rigd.daemon.cli import init

app = typer.Typer(
    help="Runs a CO2 heat-transfer rig unattended.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


@app.callback()
def _root() -> None:
    pass


app.command()(init.init)
