"""The application under waitress, with the embedded worker beside it."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from waitress import create_server, wasyncore

from auricle.errors import AuricleError
from auricle.service import settings
from auricle.service.db import database
from auricle.service.jobs import worker
from auricle.web import early_refusal
from auricle.web.app import MAX_BODY_BYTES, create_app

_THREADS = 8


@contextmanager
def running(host: str, port: int, workers: int = 2, trusted_proxy: str | None = None) -> Iterator[str]:
    """Serves in the background until the block ends, and gives the base URL. Port 0 takes any that is free."""
    database.engine()
    forwarded = {"trusted_proxy": trusted_proxy, "trusted_proxy_headers": "x-forwarded-for x-forwarded-proto"}
    app, channels = create_app(), dict[int, Any]()
    settings.max_upload_bytes()  # a bad setting stops the start, and not the first upload
    listening = _listen(host, port)
    server = create_server(
        app,
        channels,
        sockets=[listening],
        threads=_THREADS,
        ident="auricle",
        max_request_body_size=MAX_BODY_BYTES,
        asyncore_use_poll=True,
        connection_limit=500,
        **(forwarded if trusted_proxy else {}),
    )
    server.channel_class = early_refusal.Channel
    loop = threading.Thread(target=server.run, name="waitress", daemon=True)
    loop.start()
    with worker.embedded(workers):
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{listening.getsockname()[1]}"
        finally:
            server.task_dispatcher.shutdown()
            # Closed on the loop's own thread, which ends when it has no channel left.
            server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
            loop.join()


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise AuricleError(f"cannot listen on {host}, port {port}: {cause}") from None
