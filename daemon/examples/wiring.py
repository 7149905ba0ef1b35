"""How the examples' channels reach their devices: the `device` and `input` of each entry in `channels`."""

INSTRUMENTS = ("alicat", "bronkhorst")


def couple(index: int) -> str:
    """The wiring of the thermocouple with this index, from 0, on 32-channel modules."""
    return f'device = "scxi", input = "SC1Mod{index // 32 + 1}/ai{index % 32}"'


def transducer(index: int) -> str:
    """The wiring of the pressure transducer with this index, from 0. Each is a float in two registers."""
    return f'device = "transducers", input = {2 * index}'


def flow() -> str:
    """The wiring of the flow reading."""
    return 'device = "outlet"'
