import posixpath
from urllib.parse import unquote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from storefront.rules import addresses

SITE = "https://example.com"


def opens(unlock, appendable, url):
    try:
        return addresses.covers(addresses.plain(unlock), appendable, addresses.plain(url))
    except ValueError:
        return False


@pytest.mark.parametrize(
    ("unlock", "appendable", "url", "expected"),
    [
        ("/a.html", False, "HTTPS://Example.COM:443/a.html#top", True),
        ("/a.html", False, "/A.html", False),
        ("/a.html", False, "http://example.com/a.html", False),
        ("/a.html", False, "https://example.com:8443/a.html", False),
        ("/a.html", False, "/a.html?x=1", False),
        ("/a.html", False, "/a.html.bak", False),
        ("/a.html", False, "//x/./../%61.html", True),
        ("/é b.html", False, "/%c3%a9%20b.html", True),
        ("/p?name=Alice", False, "/p?name=%41lice", True),
        ("/p?name=Alice", False, "/p?name=Bob", False),
        ("/p?a=1&b=2", False, "/p?a=1%26b=2", False),
        ("/p?", True, "/p?name=Bob", True),
        ("/p?", True, "/p", False),
        ("/premium/", True, "/premium/img/1.png", True),
        ("/premium/", True, "/premium/a.html?x=1", False),
        ("/premium/", True, "/premium/%2e%2e%2fsecret", False),
        ("/premium/", True, "/premium//../secret", False),
        ("/premium/", True, "/secret//../premium/a", False),
        ("/premium/", True, "/premium/..\\secret", False),
        ("/premium/", True, "/premium/\\/../secret", False),
        ("/premium/", True, "/premium/.;/../secret", False),
        ("/premium/", True, "/premium/.. /secret", False),
        ("/premium/", True, "/premium/wait... a;b.html", True),
        ("/premium/", True, "/premium/..;/secret", False),
        ("/premium/", True, "/premium/%252e%252e/secret", False),
        ("/premium/", True, "/premium/a%00", False),
        ("/premium/", True, "/premium/" + "a" * 2000, False),
        (SITE, True, "/anything", True),
        (SITE, True, "https://example.com.evil.test/", False),
        (SITE, True, "https://example.com@evil.test/", False),
        ("https://bücher.example/", False, "https://xn--bcher-kva.example", True),
        ("chapter 1", False, "chapter 1", True),
        ("chapter", True, "chapter 2", True),
        ("http", True, "/a.html", False),
    ],
)
def test_what_an_unlock_opens(unlock, appendable, url, expected):
    unlock, url = (SITE + each if each.startswith("/") else each for each in (unlock, url))
    assert opens(unlock, appendable, url) is expected


@pytest.mark.parametrize("text", ["premium/", "/a", "../a", "a.html", "a.php?x=1", "//host/a"])
def test_a_path_or_file_name_is_no_name(text):
    with pytest.raises(ValueError, match="is relative"):
        addresses.plain(text)


PIECES = ["/", "/", "%2f", "%2F", "..", ".", "%2e%2e", ".%2E", "premium", "%70remium", "secret"]
PIECES += ["/premium/", "/../", "\\", "%5c", "%25", "é", "%ff", ";", "%3f", "%23"]


@settings(max_examples=300)
@given(st.sampled_from(["/", "/premium/"]), st.lists(st.sampled_from(PIECES), max_size=8))
def test_no_spelling_of_a_path_gets_a_file_outside_the_unlock(start, pieces):
    path = start + "".join(pieces)
    if opens(f"{SITE}/premium/", True, SITE + path):
        for spelled in (unquote(path), unquote(path).replace("\\", "/")):
            file = posixpath.normpath("/" + spelled.lstrip("/"))
            assert f"{file}/".startswith("/premium/")
        assert addresses.plain(plain := addresses.plain(SITE + path)) == plain
