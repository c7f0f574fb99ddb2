"""The HTTP client for outside services, and the proxy that the environment names for each."""

import threading
from functools import cache
from http.cookiejar import CookieJar, DefaultCookiePolicy
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

if TYPE_CHECKING:
    import httpx

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_making = threading.Lock()


def client_for(url: str) -> "httpx.Client":
    """Shared, so never to be closed. Raises `httpx.HTTPError` if the environment allows none."""
    parts = urlsplit(url)
    proxy = None if parts.hostname in _LOOPBACK else _proxy_for(parts.scheme, parts.netloc)
    # Calls that come together would each make one, with a megabyte of certificates.
    with _making:
        return _client(proxy)


def _proxy_for(scheme: str, host: str) -> str | None:
    """httpx would read the same variables, but fails on an IPv6 range in NO_PROXY."""
    from urllib.request import getproxies, proxy_bypass

    named = getproxies()
    proxy = named.get(scheme) or named.get("all")
    if not proxy or proxy_bypass(host):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


@cache
def _client(proxy: str | None) -> "httpx.Client":
    # Late, because most workers never call out.
    import httpx

    try:
        transport = httpx.HTTPTransport(proxy=proxy)
    except (ImportError, ValueError, httpx.InvalidURL):
        # The message would quote the proxy's password.
        raise httpx.ProxyError("The proxy in the environment cannot be used.") from None
    except OSError:
        raise httpx.ConnectError("SSL_CERT_FILE cannot be read.") from None
    no_cookies = CookieJar(DefaultCookiePolicy(allowed_domains=[]))
    return httpx.Client(transport=transport, cookies=no_cookies)
