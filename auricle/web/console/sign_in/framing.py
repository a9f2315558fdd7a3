"""The console inside an EHR's frame. Only a launched session may be framed, and only by that EHR's pages."""

from typing import Any

from flask import Flask, request, session
from flask.sessions import SecureCookieSessionInterface
from werkzeug.wrappers import Response

from auricle.service.auth import providers
from auricle.service.db.tables.auth import IdentityProvider

KEY = "launch"  # in the session cookie. It outlasts the sign-in, so that the frame can say what to do next.


class Sessions(SecureCookieSessionInterface):
    """A frame on another site gets no ordinary cookie. A partitioned one is sent within that site's pages alone."""

    def get_cookie_partitioned(self, app: Flask) -> bool:
        return bool(session.get(KEY, {}).get("partitioned"))

    def get_cookie_samesite(self, app: Flask) -> str | None:
        return "None" if self.get_cookie_partitioned(app) else super().get_cookie_samesite(app)

    def get_cookie_secure(self, app: Flask) -> bool:
        return self.get_cookie_partitioned(app) or request.is_secure or super().get_cookie_secure(app)


def is_framed() -> bool:
    return request.headers.get("Sec-Fetch-Dest") in ("iframe", "frame")


def for_launch(ehr: IdentityProvider) -> dict[str, Any]:
    """What the session holds under KEY. Call it in the launch's first request, which comes from the EHR's page."""
    origins = providers.options(ehr).frame_origins
    is_foreign = is_framed() and request.headers.get("Sec-Fetch-Site") == "cross-site"
    return {"origins": origins, "partitioned": bool(origins) and is_foreign}


def allow(response: Response, launch: dict[str, Any] | None) -> None:
    """Let the pages of the EHR that launched frame this response."""
    if launch and launch["origins"]:
        policy, allowed = response.headers["Content-Security-Policy"], " ".join(launch["origins"])
        response.headers["Content-Security-Policy"] = policy.replace(
            "frame-ancestors 'none'", f"frame-ancestors {allowed}"
        )
