"""`python -m rigd.daemon` is the `rigd` command."""

from rigd.daemon.cli import main

main()
