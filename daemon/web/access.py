"""Who may see the page and command the rig.

Without a token the server is on loopback, and the danger is a foreign page in the operator's own browser. Host stops
one that has pointed its name at 127.0.0.1, and Origin one that posts across sites.
"""

import hashlib
import hmac

from aiohttp import web
from aiohttp.typedefs import Handler

from rigd.daemon.web.binding import is_loopback

HEADERS = {
    # Plotly writes style attributes, and draws an image from a blob when a plot is saved.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_SIGNED_IN_S = 30 * 86_400


class Access:
    def __init__(self, token: str | None, port: int) -> None:
        self._token = token
        self._cookie = f"rigd-{port}"  # browsers share cookies between a host's ports
        self._proof = hmac.new(_bytes(token or ""), self._cookie.encode(), hashlib.sha256).hexdigest()

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if self._token is None and not is_loopback(_without_port(host)):
            raise web.HTTPForbidden(text="Open this page as 127.0.0.1 or localhost.\n")
        origin = request.headers.get("Origin")
        if origin is not None and origin not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Requests from other sites are refused.\n")
        if not (self._admits(request) or request.path == "/login" or request.path.startswith("/static/")):
            if request.path == "/":
                raise web.HTTPSeeOther("login")
            raise web.HTTPUnauthorized(text="This needs the token.\n", headers={"WWW-Authenticate": "Bearer"})
        return await handler(request)

    async def sign_in(self, request: web.Request) -> web.Response:
        """Trades the token for a cookie that no script can read."""
        try:
            given = (await request.post()).get("token")
        except (ValueError, LookupError):
            raise web.HTTPBadRequest(text="This is not a form.\n") from None
        if self._token and not (isinstance(given, str) and _same(given.strip(), self._token)):
            raise web.HTTPSeeOther("login#wrong")
        response = web.Response(status=303, headers={"Location": "./"})
        response.set_cookie(self._cookie, self._proof, max_age=_SIGNED_IN_S, httponly=True, samesite="Lax")
        return response

    def _admits(self, request: web.Request) -> bool:
        return (
            self._token is None
            or _same(request.headers.get("Authorization", ""), f"Bearer {self._token}")
            or _same(request.cookies.get(self._cookie, ""), self._proof)
        )


def _without_port(host: str) -> str:
    name, _, port = host.rpartition(":")
    return (name if port.isdecimal() else host).removeprefix("[").removesuffix("]")


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(_bytes(given), _bytes(secret))
