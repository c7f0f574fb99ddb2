"""HTML that is kept for everyone shows nothing of any one visitor."""

import pytest
from flask import template_rendered

from tests.kit.servers import ROOT
from tests.kit.shop import GOLD


@pytest.fixture
def drawn(shop):
    shop.load(
        settings={"languages": ["en", "de"]},
        levels=[GOLD | {"more_prices": [{"length": "1 year", "price": "900.00"}]}],
        coupons=[{"code": "SPRING", "percent": "20"}],
    )
    names = []

    def note(_app, template, **_more):
        names.append(template.name)

    with template_rendered.connected_to(note, shop.app):
        yield names


def test_tracking_parameters_get_the_kept_level_list(shop, drawn):
    first = shop.guest().get("/?utm_source=first&gclid=first&ref=first").text
    assert "=first" not in first
    for query in ("", "?fbclid=1", "?utm_campaign=spring&mc_eid=2", "?lang=en"):
        assert shop.guest().get(f"/{query}").text == first
    assert drawn.count("shop/levels.html") == 1


def test_other_parameters_still_count_beside_them(shop, drawn):
    assert "€900.00" not in shop.guest().open("/?utm_source=a")
    yearly = shop.guest().open("/?utm_source=a&length=1+year")
    assert "€900.00" in yearly
    assert dict(yearly.link("Deutsch").params) == {"length": "1 year", "lang": "de"}
    assert shop.guest().open("/?utm_source=a&lang=de").soup.html["lang"] == "de"
    assert shop.guest().open("/?gclid=a&next=/x").link("Deutsch").params["next"] == "/x"
    guest = shop.guest()
    assert "Coupon SPRING" in guest.open("/?utm_source=a&coupon=spring")
    assert guest.open("/checkout/gold").value("coupon") == "SPRING"
    plain = shop.guest().open("/")
    assert "SPRING" not in plain and dict(plain.link("Deutsch").params) == {"lang": "de"}


def test_each_member_sees_their_own_levels_and_their_own_tags(shop, drawn):
    ada, bo, cy = (shop.signed_in(shop.join(name)) for name in ("ada", "bo", "cy"))
    ada.buy("gold")
    assert ["Your level" in each.open("/") for each in (bo, ada, cy)] == [False, True, False]
    shop.load(levels=[GOLD | {"description": "For [user:email]"}])
    assert "For bo@example.com" in bo.open("/")
    assert "For cy@example.com" in cy.open("/")


def test_a_kept_field_holds_this_buyers_text_as_text(shop, drawn):
    for street in ('1 "Main" <b>St</b> & Co', "{0} %s \\1", "Elm Street"):
        page = shop.guest().review("gold", email="eve@example.com", address1=street)
        assert page.value("address1") == street
    assert shop.guest().open("/checkout/gold").value("address1") == ""


def test_a_kept_list_of_countries_has_this_buyers_choice_alone(shop, drawn):
    for country in ("FR", "DE", "", "JP"):
        page = shop.guest().review("gold", email="eve@example.com", country=country)
        chosen = [option["value"] for option in page.soup.select("#country [selected]")]
        assert chosen == ([country] if country else [])


def test_a_sellers_own_field_macro_sees_each_value(shop, drawn, reconfigured):
    ours = (ROOT / "storefront/templates/ui.html").read_text()
    label = '<label for="{{ id }}">{{ field.label.text }}'
    (folder := shop.folder / "templates").mkdir(exist_ok=True)
    (folder / "ui.html").write_text(ours.replace(label, label + " is {{ field.data }}"))
    restarted = reconfigured()
    for country, city in (("FR", "Lyon"), ("JP", "Kobe")):
        page = restarted.guest().review("gold", email="eve@example.com", country=country, city=city)
        assert f"Country is {country}" in page and f"City is {city}" in page


def test_the_checkout_keeps_nothing_that_was_typed(shop, drawn):
    refused = shop.guest().open("/checkout/gold").press("pay", coupon="SPRING")
    assert refused.error("email") == "Please fill this in."
    assert shop.guest().review("gold", email="eve@example.com").value("email") == "eve@example.com"
    fresh = shop.guest().open("/checkout/gold")
    assert (fresh.value("email"), fresh.value("coupon"), fresh.error("email")) == ("", "", "")
    assert "E-Mail-Adresse" in shop.guest().open("/checkout/gold?lang=de")
