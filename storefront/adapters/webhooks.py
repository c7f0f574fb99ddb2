"""Sending webhooks, signed as Standard Webhooks describes."""

import base64
import hmac
import ipaddress
import socket
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import httpx

TIMEOUT_SECONDS = 10
ALLOW_PRIVATE = "STOREFRONT_PRIVATE_WEBHOOKS"

_PRIVATE = f"This is a private or loopback address. To allow it, set {ALLOW_PRIVATE}=on."
_NAT64 = ipaddress.ip_network("64:ff9b::/96")


class Failed(Exception):
    """The other system refused this one event."""


class Unreachable(Failed):
    """The other system did not answer, so its other events can wait too."""


def key_of(secret: str) -> bytes:
    try:
        key = base64.b64decode(secret.removeprefix("whsec_"), validate=True)
    except ValueError:
        key = b""
    if not 24 <= len(key) <= 64:
        raise ValueError("Give 24 to 64 random bytes in Base64, as from `openssl rand -base64 32`.")
    return key


def signature(secret: str, message_id: str, timestamp: int, body: bytes) -> str:
    signed = f"{message_id}.{timestamp}.".encode() + body
    return "v1," + base64.b64encode(hmac.digest(key_of(secret), signed, "sha256")).decode()


def is_public(address: str) -> bool:
    ip = ipaddress.ip_address(address)
    if isinstance(ip, ipaddress.IPv6Address):
        translated = ipaddress.IPv4Address(ip.packed[-4:]) if ip in _NAT64 else None
        if inner := ip.ipv4_mapped or ip.sixtofour or translated:
            return is_public(str(inner))
        if ip.is_site_local:
            return False
    return ip.is_global and not ip.is_multicast and not ip.is_reserved


def read_url(address: str, *, allow_private: bool) -> "httpx.URL":
    """Raises ValueError. What a name stands for is judged on sending, since that can change."""
    import httpx

    try:
        url = httpx.URL(address)
        valid = url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) < 65536
    except (httpx.InvalidURL, ValueError):
        valid = False
    if not valid:
        raise ValueError("Give an address such as https://example.com/hooks/shop.")
    try:
        public = is_public(url.host)
    except ValueError:
        public = url.host.rstrip(".").rpartition(".")[2] != "localhost"
    if not (public or allow_private):
        raise ValueError(_PRIVATE)
    return url


def _addresses(url: "httpx.URL", allow_private: bool) -> list[str]:
    try:
        found = socket.getaddrinfo(url.raw_host.decode(), None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise Unreachable(f"The name {url.host} could not be looked up.") from None
    addresses = list(dict.fromkeys(str(each[4][0]) for each in found))
    if not (allow_private or all(map(is_public, addresses))):
        raise Unreachable(_PRIVATE)
    return addresses


def send(
    address: str, secret: str, message_id: str, timestamp: int, body: bytes, *, allow_private: bool
) -> None:
    """Follows no redirect and reads no answer's body."""
    import httpx

    url = httpx.URL(address)
    headers = {
        "host": url.netloc.decode(),
        "content-type": "application/json",
        "user-agent": "Storefront",
        "webhook-id": message_id,
        "webhook-timestamp": str(timestamp),
        "webhook-signature": signature(secret, message_id, timestamp, body),
    }
    name, problem = {"sni_hostname": url.raw_host.decode()}, ""
    # Connecting to the addresses that were judged leaves no room for a second, different look-up.
    for ip in _addresses(url, allow_private)[:4]:
        try:
            with (
                httpx.Client(timeout=TIMEOUT_SECONDS, trust_env=False) as client,
                client.stream(
                    "POST", url.copy_with(host=ip), content=body, headers=headers, extensions=name
                ) as answer,
            ):
                if not answer.is_success:
                    raise Failed(f"It answered with status {answer.status_code}.")
                return
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            problem = f"No connection: {error}"
        except httpx.HTTPError as error:
            raise Unreachable(f"No answer ({type(error).__name__}).") from None
    raise Unreachable(problem)
