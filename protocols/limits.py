"""Bounds on input. Each is far above real use, and there so that a mistake is refused at once."""

MAX_CONFIG_BYTES = 2_000_000
MAX_TABLE_BYTES = 1_000_000_000
MAX_CHANNELS = 4096
MAX_AVERAGED_READINGS = 20_000_000
MAX_POINTS = 10_000
MAX_COMMAND_BYTES = 256_000
MAX_QUEUED_CAMPAIGNS = 100
