"""Lets the application refuse a request before waitress takes in its body.

Waitress stores a whole body before it calls the application, so anyone could fill the disk. Here an upload is
first tried on its headers alone. If the view answers without reading, that is the answer. If it starts to read,
the trial is dropped, the body is received up to the limit that the view had set, and the view runs again.
So a view must change nothing before it reads.
"""

import copy
import io
import socket
import sys
import time
from contextlib import suppress
from typing import Any

import flask
from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser

_SMALL_BYTES = 64 << 10  # of a form or a JSON request, which is not worth a trial
# These take no files, and checking a CDS client's token spends it.
_NEVER_TRIED = ("/notify/", "/cds-services")
_LINGER_S = 30


class _BodyWanted(BaseException):
    """No Exception, so that it passes every error handler on its way out."""

    def __init__(self, limit_bytes: int | None) -> None:
        self.limit_bytes = limit_bytes


class _Unreceived(io.RawIOBase):
    def readinto(self, _buffer: object) -> int:
        raise _BodyWanted(flask.request.max_content_length)


class _Parser(HTTPRequestParser):  # type: ignore[misc]
    adj: Any
    completed: bool
    expect_continue: bool
    is_on_trial = False

    def parse_header(self, header_plus: bytes) -> None:
        super().parse_header(header_plus)
        has_files = self.headers.get("CONTENT_TYPE", "").lower().startswith("multipart/")
        is_upload = has_files or self.chunked or self.content_length > _SMALL_BYTES
        if is_upload and self.body_rcv is not None and not self.path.startswith(_NEVER_TRIED):
            self.is_on_trial, self._usual_bytes = True, self.adj.max_request_body_size
            self.adj = copy.copy(self.adj)
            self.adj.max_request_body_size = sys.maxsize  # the view knows its limit, and words the refusal

    def received(self, data: bytes) -> int:
        consumed: int = super().received(data)
        if not self.is_on_trial:
            return consumed
        self._held = data[consumed:], self.expect_continue, self.headers.get("CONNECTION", "")
        self.completed, self.expect_continue = True, False
        self.headers["CONNECTION"] = "close"  # an unread body must not be taken for the next request
        return len(data)

    def get_body_stream(self) -> Any:
        return _Unreceived() if self.is_on_trial else super().get_body_stream()

    def admit(self, limit_bytes: int | None) -> bytes:
        """Ends the trial, and gives what had arrived of the body."""
        arrived, self.expect_continue, self.headers["CONNECTION"] = self._held
        self.is_on_trial = self.completed = False
        self.adj.max_request_body_size = self._usual_bytes if limit_bytes is None else limit_bytes + 1
        return arrived


class Channel(HTTPChannel):  # type: ignore[misc]
    """A connection to waitress."""

    parser_class = _Parser
    _was_refused = False

    def service(self) -> None:
        """On a worker's thread. Nothing is read from the socket until the request leaves `requests`."""
        self._was_refused = self.requests[0].is_on_trial
        try:
            super().service()
        except _BodyWanted as wanted:
            self._was_refused, limit_bytes = False, wanted.limit_bytes
            self.server.trigger.pull_trigger(lambda: self._receive_body(limit_bytes))

    def _receive_body(self, limit_bytes: int | None) -> None:
        """On the loop's thread, so that no later byte overtakes those that were held."""
        if not (self.connected and self.requests):
            return
        self.request, self.last_activity = self.requests.pop(0), time.time()
        arrived = self.request.admit(limit_bytes)
        if self.request.expect_continue:
            self.send_continue()
        self.received(arrived)

    def handle_close(self) -> None:
        if self._was_refused and self.connected:
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_WR)
                _Discarder(self.socket.dup(), self._map)
        super().handle_close()


class _Discarder(wasyncore.dispatcher):  # type: ignore[misc]
    """Drops what a refused client still sends. A browser shows no answer if it is cut off while it sends."""

    def __init__(self, line: socket.socket, channels: dict[int, Any]) -> None:
        self._until_s = time.monotonic() + _LINGER_S
        super().__init__(line, channels)

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return time.monotonic() > self._until_s

    def handle_read(self) -> None:
        self.recv(1 << 18)

    def handle_write(self) -> None:
        self.close()

    def handle_close(self) -> None:
        self.close()
