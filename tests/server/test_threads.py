"""Requests run in turn, and yet none is held up by one that waits."""

import asyncio
import threading
import time
from functools import partial
from unittest.mock import MagicMock

import pytest

from storefront.server import threads
from storefront.server.bridge import Bridge
from storefront.server.threads import Threads


def test_work_that_does_not_wait_runs_in_turn(monkeypatch):
    monkeypatch.setattr(threads, "PATIENCE_SECONDS", 600)

    async def rush():
        pool = Threads(50, "test")
        return await asyncio.gather(*(pool.run(threading.get_ident) for _ in range(40)))

    assert len(set(asyncio.run(rush()))) == 1


def test_work_that_waits_holds_up_none_and_each_runs_once():
    everyone, ran = threading.Barrier(20), []

    def meet(number):
        ran.append(number)
        everyone.wait(60)
        return number

    async def rush():
        pool = Threads(20, "test")
        early = [asyncio.create_task(pool.run(partial(meet, n))) for n in range(10)]
        await asyncio.sleep(2 * threads.PATIENCE_SECONDS)
        return await asyncio.gather(*early, *(pool.run(partial(meet, n)) for n in range(10, 20)))

    assert asyncio.run(rush()) == sorted(ran) == list(range(20))


@pytest.mark.parametrize("patience", [0, 0.03, 600])
def test_an_error_reaches_the_caller_even_if_it_is_a_timeout(monkeypatch, patience):
    monkeypatch.setattr(threads, "PATIENCE_SECONDS", patience)
    ran = []

    def fail():
        ran.append("once")
        time.sleep(0.05)
        raise TimeoutError("the gateway's")

    with pytest.raises(TimeoutError, match="the gateway's"):
        asyncio.run(Threads(2, "test").run(fail))
    assert ran == ["once"]


def test_once_the_slow_request_has_ended_work_runs_in_turn_again(monkeypatch):
    go = threading.Event()

    async def rush():
        pool = Threads(5, "test")
        slow = asyncio.create_task(pool.run(lambda: go.wait(60) and threading.get_ident()))
        await asyncio.sleep(0)
        beside = await pool.run(threading.get_ident)
        go.set()
        monkeypatch.setattr(threads, "PATIENCE_SECONDS", 600)
        return await slow, beside, await pool.run(threading.get_ident)

    first, beside, afterwards = asyncio.run(rush())
    assert first == afterwards != beside


def test_a_download_that_never_waits_lets_a_page_in(monkeypatch):
    monkeypatch.setattr(threads, "PATIENCE_SECONDS", 600)
    sent = []

    def app(environ, start_response):
        start_response("200 OK", [])
        return [b"page"] if environ["PATH_INFO"] == "/page" else [b"chunk"] * 50

    async def receive():
        return {"type": "http.request", "body": b"", "more_body": False}

    async def send(message):
        sent.append(message.get("body"))

    async def rush():
        serve = Bridge(app)
        scope = {"server": None, "client": None, "method": "GET", "scheme": "http", "headers": []}
        scope |= {"query_string": b"", "http_version": "1.1"}
        scope |= {"state": {"connection": MagicMock(lost=False)}}
        paths = (b"/download", b"/page")
        await asyncio.gather(*(serve(scope | {"raw_path": p}, receive, send) for p in paths))

    asyncio.run(rush())
    bodies = list(filter(None, sent))
    assert (bodies.index(b"page"), len(bodies)) == (1, 51)
