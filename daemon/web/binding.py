"""Where the page listens, and whether it asks for a token."""

import ipaddress
import os
import socket
from dataclasses import dataclass, field
from typing import Self

from rigd.protocols.errors import InputError

DEFAULT_PORT = 8080
TOKEN_VARIABLE = "RIGD_WEB_TOKEN"
SHORTEST_TOKEN = 16


def is_loopback(host: str) -> bool:
    """By its spelling alone: what a name resolves to is up to whoever owns the name."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.casefold() == "localhost"


@dataclass(frozen=True)
class Binding:
    """A `port` of None is the default one, or a free one if that is taken."""

    host: str = "127.0.0.1"
    port: int | None = None
    token: str | None = field(default=None, repr=False)

    @classmethod
    def of(cls, flag: str | None) -> Self | None:
        """From the value of --web and the environment. None is no page."""
        if flag is not None and flag.strip().casefold() == "off":
            return None
        host, port = (cls.host, None) if flag is None else _split(flag)
        token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
        if token is None and not is_loopback(host):
            raise InputError(
                f"--web: other machines could command the rig at {host}, so set the environment variable "
                f"{TOKEN_VARIABLE} to a secret of {SHORTEST_TOKEN} characters or more"
            )
        if token and len(token) < SHORTEST_TOKEN:
            raise InputError(f"{TOKEN_VARIABLE}: too easy to guess; give {SHORTEST_TOKEN} characters or more")
        return cls(host, port, token)

    def listen(self) -> socket.socket:
        """Raises InputError if the address cannot be had."""
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        for port in (DEFAULT_PORT, 0) if self.port is None else (self.port,):
            try:
                return socket.create_server((self.host, port), family=family)
            except (OSError, TypeError) as error:  # TypeError is for a name that cannot be encoded
                cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"--web: cannot listen on {self.host}, port {port}: {cause}. Give another, or 0 for any port")

    def url(self, port: int) -> str:
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _split(flag: str) -> tuple[str, int]:
    host, colon, port = flag.strip().rpartition(":")
    host = host.removeprefix("[").removesuffix("]")
    if not (port.isdecimal() and len(port) <= 5 and int(port) < 65536) or (colon and not host) or "/" in host:
        raise InputError(f"--web: '{flag}' is not a port from 0 to 65535, HOST:PORT, or 'off'")
    return host or Binding.host, int(port)
