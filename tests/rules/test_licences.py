import pytest
from hypothesis import given
from hypothesis import strategies as st

from storefront.rules.licences import fold_domain, version_order


@pytest.mark.parametrize(
    ("address", "domain"),
    [
        ("https://WWW.Example.com:8443/shop/", "example.com"),
        (" example.com. ", "example.com"),
        ("example.com:8080/a?b=http://other.example#c", "example.com"),
        ("//www.example.com", "example.com"),
        ("BÜCHER.example", "xn--bcher-kva.example"),
        ("straße.example", "xn--strae-oqa.example"),
        ("shop.example.com", "shop.example.com"),
        ("wwwexample.com", "wwwexample.com"),
        ("www.com", "www.com"),
        ("http://LOCALHOST:3000/", "localhost"),
        ("localhost.example.com", "localhost.example.com"),
        ("192.0.2.7:81", "192.0.2.7"),
        ("http://[2001:DB8::1]:81/", "[2001:db8::1]"),
    ],
)
def test_an_address_is_folded_to_its_site(address, domain):
    assert fold_domain(address) == domain


@pytest.mark.parametrize(
    "address",
    [
        *("", ".", "http://", "/shop", "a b.com", "a..com", "*.example.com", "-a.com", "7"),
        *("ada@example.com", "example.com:x", "a\0.com", "a\n.com", "<b>.com", "\ud800.com"),
        "a" * 64 + ".com",
        "a." * 130 + "com",
    ],
    ids=ascii,
)
def test_what_is_no_domain_is_refused(address):
    with pytest.raises(ValueError):
        fold_domain(address)


@given(
    st.lists(st.sampled_from(["www.", "A", "ü", ".", ":", "1", "/", "-", "http://", "%41", "。"]))
)
def test_folding_twice_changes_nothing(parts):
    try:
        domain = fold_domain("".join(parts))
    except ValueError:
        return
    assert fold_domain(domain) == domain


def test_versions_are_ordered_by_number_with_previews_first():
    versions = ["1.9", "1.10-beta2", "1.10-beta10", "1.10-rc1", "1.10", "1.10.1", "2"]
    newest_first = versions[::-1]
    assert sorted(newest_first, key=version_order) == versions
