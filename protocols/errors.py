"""The errors that rigd reports to a person. Each carries a message that is complete without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class RigdError(Exception):
    """Something failed while running. The command line exits with status 1."""


class InputError(RigdError):
    """A file or an argument is wrong; the message names the file, the place and the cause. Exit status 2."""


class DeviceError(RigdError):
    """An instrument did not answer, refused, or did not do what it was told."""


class StoreError(RigdError):
    """The run could not be written."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or the choices."""
    names = list(known)
    if close := get_close_matches(word, names, n=1, cutoff=0.7):
        return f"did you mean '{close[0]}'?"
    if not names:
        return "there are none"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
