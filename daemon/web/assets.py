"""The page's files. Plotly's script comes out of its Python package, so nothing is fetched from anywhere."""

import gzip
import hashlib
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import NamedTuple

PLOTLY = "plotly.min.js"
# Not `mimetypes`: on Windows it asks the registry, which may call a script text/plain, and browsers then refuse it.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


class Asset(NamedTuple):
    content_type: str
    plain: bytes
    gzipped: bytes
    etag: str


@cache
def static_files() -> dict[str, Traversable]:
    """By name. Nothing else is ever served from disk."""
    own = {file.name: file for file in (files("rigd.daemon.web") / "static").iterdir() if file.is_file()}
    own = {name: file for name, file in own.items() if name.rpartition(".")[2] in _TYPES}
    return own | {PLOTLY: files("plotly") / "package_data" / PLOTLY}


@cache
def load(name: str) -> Asset:
    """Blocks, the first time."""
    data = static_files()[name].read_bytes()
    return Asset(_TYPES[name.rpartition(".")[2]], data, gzip.compress(data, 3), hashlib.sha256(data).hexdigest()[:24])
