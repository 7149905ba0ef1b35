"""Where a broker is, and how to log in to it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from rigd.protocols.errors import InputError
from rigd.protocols.text import decode, read_bytes

DEFAULT_PORT = 1883


@dataclass(frozen=True)
class Login:
    """What a URL does not say. Paths are absolute, or relative to the working folder."""

    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @property
    def url(self) -> str:
        """Without the login."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @classmethod
    def parse(cls, url: str, login: Login, place: str) -> Self:
        """`place` is the flag or the key that gave the URL, for messages."""
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, parts.port
            if parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or parts.path not in ("", "/"):
                raise ValueError(url)
            host.encode("idna")
        except ValueError:
            forms = "embedded, embedded:PORT, none, mqtt://HOST:PORT or mqtts://HOST:PORT"
            raise InputError(f"{place}: '{url.rpartition('@')[2]}' is not a broker; give {forms}") from None
        secure = parts.scheme == "mqtts"
        username = unquote(parts.username or "") or login.username or os.environ.get("RIGD_MQTT_USERNAME")
        password = unquote(parts.password or "") or os.environ.get("RIGD_MQTT_PASSWORD")
        if not password and login.password_file:
            password = decode(read_bytes(Path(login.password_file), 10**6), login.password_file).strip()
        return cls(
            host, port or (8883 if secure else DEFAULT_PORT), username, password, _tls(login) if secure else None
        )


def _tls(login: Login) -> ssl.SSLContext:
    path = login.ca_file or os.environ.get("RIGD_MQTT_CA_FILE")
    try:
        context = ssl.create_default_context(cafile=path)
        if path := login.cert_file:
            context.load_cert_chain(path, login.key_file)
    except OSError as error:
        raise InputError(f"{path}: cannot be used as a certificate: {error.strerror or error}") from None
    return context
