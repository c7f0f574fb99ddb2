"""The proxy variables of the environment. No request here leaves the loopback address."""

import os

import httpx
import pytest

from storefront.adapters import outbound
from storefront.adapters.gateways.base import NoAnswer

SERVICE, PROXY = "https://pay.example", "http://127.0.0.1:3128"


@pytest.fixture(autouse=True)
def _fresh(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    outbound._client.cache_clear()
    yield
    outbound._client.cache_clear()


@pytest.mark.parametrize(
    ("variables", "url", "proxy"),
    [
        ({"NO_PROXY": "localhost,::1/128,[::1],fd00::/8"}, SERVICE, None),
        ({"HTTPS_PROXY": PROXY, "NO_PROXY": "fd00::/8"}, SERVICE, PROXY),
        ({"ALL_PROXY": "127.0.0.1:3128"}, SERVICE, PROXY),
        ({"HTTPS_PROXY": PROXY, "ALL_PROXY": "socks5://127.0.0.1:1080"}, SERVICE, PROXY),
        ({"HTTP_PROXY": PROXY}, SERVICE, None),
        ({"HTTPS_PROXY": PROXY, "NO_PROXY": "a.test, .example"}, SERVICE, None),
        ({"HTTPS_PROXY": PROXY, "NO_PROXY": "*"}, SERVICE, None),
        ({"ALL_PROXY": PROXY}, "http://127.0.0.1:8000", None),
    ],
)
def test_which_proxy_is_taken(monkeypatch, variables, url, proxy):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert outbound.client_for(url) is outbound._client(proxy)


@pytest.mark.parametrize("proxy", ["ftp://ada:secret@127.0.0.1", "http://ada:secret@127.0.0.1:x"])
def test_a_proxy_that_cannot_be_used_is_an_error_of_the_connection(monkeypatch, proxy):
    monkeypatch.setenv("HTTPS_PROXY", proxy)
    with pytest.raises(httpx.ProxyError) as caught:
        outbound.client_for(SERVICE)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("name", ["stripe"])
def test_certificates_that_cannot_be_read_count_as_no_answer(counter, monkeypatch, tmp_path):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing.pem"))
    with pytest.raises(NoAnswer):
        counter.adapter.check()
