"""Killing the server under purchases and downloads, and checking what it had acknowledged."""

import contextlib
import os
import random
import signal
import threading
import time
from collections import Counter
from pathlib import Path

import httpx
from sqlalchemy import select

from storefront.db import session
from storefront.models.credits import LedgerLine
from tests.kit.servers import free_port, serving
from tests.kit.shop import PACK


class Customer:
    """Buys a package and fetches a new file, again and again. After a kill it resends its form."""

    def __init__(self, shop, name):
        self.shop, self.address, self.browser = shop, shop.join(name), None
        self.form, self.forms, self.paid, self.fetched = None, 0, set(), set()

    def _round(self):
        if self.form is None:
            self.form, self.forms = self.browser.review("pack"), self.forms + 1
        page = self.form.press("pay")
        if page.path.startswith("/test-gateway/"):
            page = page.press("approve")
        assert "Thank you" in page, page
        self.paid.add(page.path.rpartition("/")[2])
        name = f"{self.address}-{self.forms}.pdf"
        assert self.browser.get(self.shop.link(self.address, name)).content == b"0123456789"
        self.fetched.add(name)
        self.form = None

    def work(self, errors):
        try:
            with contextlib.suppress(httpx.TransportError):
                for _ in range(1000):
                    self._round()
        except Exception as error:
            errors.append(error)


def _family(server):
    children = Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text()
    return [server.pid, *map(int, children.split())]


def kill_under_load(shop, kills):
    """Returns how many purchases and downloads were acknowledged."""
    shop.load(packages=[PACK])
    customers = [Customer(shop, f"customer{number}") for number in range(4)]
    port, dice, errors = free_port(), random.Random(1), []
    for _ in range(kills):
        with serving(shop, port=port) as server:
            for customer in customers:
                customer.browser = customer.browser or shop.signed_in(customer.address)
            before = sum(len(customer.fetched) for customer in customers)
            threads = [threading.Thread(target=c.work, args=[errors]) for c in customers]
            for thread in threads:
                thread.start()
            while not errors and sum(len(c.fetched) for c in customers) == before:
                time.sleep(0.01)
            time.sleep(dice.uniform(0, 0.4))
            for pid in _family(server):
                os.kill(pid, signal.SIGKILL)
            for thread in threads:
                thread.join()
        assert not errors, errors

    with shop.inside():
        charged = Counter(
            session.scalars(select(LedgerLine.description).filter_by(reason="download"))
        )
    assert set(charged.values()) == {1}, "a download was charged twice"
    for customer in customers:
        orders = shop.orders(customer.address)
        completed = {order["reference"] for order in orders if order["state"] == "completed"}
        assert customer.paid <= completed, "an acknowledged purchase is gone"
        assert len(orders) <= customer.forms, "a form made two orders"
        assert customer.fetched <= charged.keys(), "a delivered download has no charge"
    assert shop.problems() == []
    return sum(len(c.paid) for c in customers), sum(len(c.fetched) for c in customers)
