"""Stripe's way of writing parameters and signing events.

For these two things, its SDK would load a second HTTP client. The tests compare both with the SDK.
"""

import hmac
import re
from collections.abc import Iterator, Mapping
from urllib.parse import urlencode

from storefront.adapters.gateways.remote import same
from storefront.clock import now

API_VERSION = "2026-12-16.endive"
SIGNATURE_SECONDS = 300


def encoded(params: Mapping[str, object]) -> str:
    return urlencode([pair for name, value in params.items() for pair in _pairs(name, value)])


def _pairs(name: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping | list | tuple):
        for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _pairs(f"{name}[{key}]", inner)
    elif isinstance(value, bool):
        yield name, "true" if value else "false"
    elif isinstance(value, str | int):
        yield name, str(value)
    elif value is not None:
        raise TypeError(f"{name} cannot be sent to Stripe as a {type(value).__name__}.")


def is_signed(body: bytes, header: str, secret: str) -> bool:
    """While a secret is being replaced, Stripe signs with the old one and the new."""
    stamp = re.search(r"(?:^|,)t=([0-9]{1,12})(?:,|$)", header)
    if not secret.strip() or not stamp or now().timestamp() - int(stamp[1]) > SIGNATURE_SECONDS:
        return False
    expected = hmac.new(secret.encode(), f"{stamp[1]}.".encode() + body, "sha256").hexdigest()
    return any(same(item, f"v1={expected}") for item in header.split(","))
