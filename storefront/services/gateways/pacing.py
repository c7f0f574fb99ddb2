"""Keeping the jobs' calls within a gateway's rate limit."""

import random
import threading
import time

from sqlalchemy import func, select

from storefront.adapters.gateways.base import Gateway
from storefront.clock import now
from storefront.db import session
from storefront.models.shop import Lease

LEASE = "gateways"
"""What the name begins with of each lease whose holder calls gateways for the jobs."""
FIRST_BACK_OFF = 0.25
"""Seconds. Each further 429 for the same call doubles it."""

_lock = threading.Lock()
_free_at: dict[str, float] = {}
_hosts = 1


def share_with_other_hosts() -> None:
    """The limit is for the seller's account, however many hosts call in its name."""
    global _hosts
    calling = select(func.count()).where(Lease.name.startswith(LEASE), Lease.expires_at > now())
    _hosts = session.scalar(calling) or 1


def await_turn(gateway: Gateway) -> None:
    """Calls leave evenly spaced, whichever sweep they come from."""
    with _lock:
        leaves = max(time.monotonic(), _free_at.get(gateway.name, 0))
        _free_at[gateway.name] = leaves + _hosts / gateway.calls_a_second
    time.sleep(max(leaves - time.monotonic(), 0))


def back_off(gateway: Gateway, refusals: int) -> None:
    """Hold back all further calls. The random part keeps several hosts out of step."""
    pause = FIRST_BACK_OFF * 2 ** (refusals - 1) * random.uniform(1, 1.5)
    with _lock:
        _free_at[gateway.name] = max(_free_at.get(gateway.name, 0), time.monotonic() + pause)
