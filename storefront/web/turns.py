"""Lets a worker's pages be drawn one after another.

Python runs one thread at a time anyway, and changes thread at every row that SQLite returns. Pages
that take turns are spared those changes, and share one connection with its warm cache.
"""

import threading
import time
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment


class InTurn:
    """A request that takes longer than `patience` seconds is no longer waited for."""

    def __init__(self, app: WSGIApplication, patience: float = 0.02) -> None:
        self._app, self._patience = app, patience
        self._turn = threading.Lock()
        self._overdue_at = 0.0

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        held_up = self._turn.locked() and time.monotonic() > self._overdue_at
        # Other methods mostly wait: for the disk, a gateway or a password's hash.
        at_once = held_up or environ["REQUEST_METHOD"] != "GET"
        if at_once or not self._turn.acquire(timeout=self._patience):
            return self._app(environ, start_response)
        self._overdue_at = time.monotonic() + self._patience
        try:
            return self._app(environ, start_response)
        finally:
            self._turn.release()
