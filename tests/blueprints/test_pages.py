import pytest
from sqlalchemy import event, update

from storefront.db import session, writing
from storefront.errors import Invalid
from storefront.extensions import db
from storefront.models.mail import MailTemplate
from storefront.models.pages import Page
from storefront.models.shop import Setting
from storefront.web.prose import prose
from tests.kit.shop import GOLD, PACK

SILVER = GOLD | {"slug": "silver", "title": "Silver Plus"}
AWKWARD = "[SUB:ID] {{7*7}} <b>'; --"
GATED = "Open. {subscribers gold}SECRET{/subscribers}{akeebasubs !*}Join us.{/akeebasubs}"


def write(shop, body, **more):
    page = {"slug": "letter", "title": "Letter", "body": body} | more
    shop.load(levels=[GOLD, SILVER], pages=[page])


def holder(shop, level="gold", name="ada", **more):
    address = shop.join(name, **more)
    shop.post(f"/members/{address}/subscriptions", level=level)
    return shop.signed_in(address)


def test_restricted_text_is_not_in_the_bytes_sent_to_anyone_else(shop, clock):
    write(shop, GATED)
    shop.load(
        settings={"levels_intro": GATED, "checkout_intro": GATED, "footer": GATED},
        levels=[GOLD | {"description": GATED}],
        packages=[PACK | {"description": GATED}],
    )
    gold, others = holder(shop), (shop.guest(), holder(shop, "silver", "bob"))
    for path in ("/pages/letter", "/", "/credits", "/checkout/gold"):
        assert "SECRET" in gold.get(path).text
        for other in others:
            answer = other.get(path)
            assert ("Open." in answer.text, "SECRET" in answer.text) == (True, False)
    assert ["Join us." in each.open("/pages/letter") for each in others] == [True, False]
    clock("2027-01-31T12:00")
    assert "SECRET" not in shop.signed_in("ada@example.com").get("/pages/letter").text


def test_a_locked_page_shows_its_teaser_and_the_levels_that_open_it(shop):
    write(shop, "SECRET", teaser="A taste.", level="Silver Plus", in_menu=True)
    for visitor in (shop.guest(), holder(shop)):
        page = visitor.open("/").click("Letter")
        assert ("A taste." in page, "SECRET" in page.response.text) == (True, False)
        assert "Gold" not in page
    checkout = page.click("Choose Silver Plus").press("update", country="DE", gateway="test")
    paid = checkout.press("pay").press("approve")
    assert paid.soup.select_one("main a[href='/pages/letter']")
    assert "SECRET" in visitor.open("/pages/letter")


def test_a_page_for_a_group_offers_the_levels_that_join_it(shop):
    shop.load(groups=[{"name": "Press"}], levels=[SILVER | {"groups": ["Press"]}])
    write(shop, "SECRET", group="press")
    locked = shop.guest().open("/pages/letter")
    assert ("Choose Silver Plus" in locked, "Gold" in locked) == (True, False)
    assert "SECRET" in holder(shop, "silver", "cy").open("/pages/letter")
    assert "SECRET" in shop.signed_in(shop.join(groups=["Press"])).open("/pages/letter")
    assert "SECRET" not in holder(shop, name="bob").get("/pages/letter").text
    assert "cannot be deleted" in shop.admin().open("/admin/groups").click("Press").press("Delete")
    assert "SECRET" not in shop.guest().get("/pages/letter").text


def test_searching_the_downloads_does_not_read_restricted_text(shop):
    (shop.folder / "files/guide.pdf").write_bytes(b"the guide")
    shop.load(levels=[GOLD], files=[{"name": "guide.pdf", "title": "Trees", "description": GATED}])
    ada = shop.signed_in(shop.join())
    found = ["Trees" in ada.open(f"/account/downloads?q={word}") for word in ("open", "secr")]
    assert found == [True, False]


def test_a_list_is_never_put_inside_an_attribute(shop):
    write(shop, '<pre><abbr title="> {levels}">A</abbr></pre>')
    page = shop.guest().open("/pages/letter")
    assert page.soup.abbr.text == "A" and "Gold" not in page.response.text


def test_credits_are_charged_once_on_request_at_the_price_shown(shop, clock):
    write(shop, "SECRET", credits=3, duration="24 hours")
    ada = shop.join(credits=5)
    locked = shop.signed_in(ada).open("/pages/letter")
    assert ("SECRET" in locked.response.text, shop.balance(ada)) == (False, 5)
    assert "nothing has been charged" in locked.press("Pay 3 credits", shown="1")
    assert all("SECRET" in locked.press("Pay 3 credits") for _ in range(2))
    assert shop.balance(ada) == 2
    clock("2027-01-02T12:00")
    short = locked.visitor.open("/pages/letter").press("Pay 3 credits")
    assert (short.path, shop.balance(ada)) == ("/credits", 2)


def test_credits_do_not_stand_in_for_the_level(shop):
    write(shop, "SECRET", credits=3)
    locked = shop.signed_in(shop.join(credits=5)).open("/pages/letter")
    write(shop, "SECRET", level="gold")
    assert (locked.press("Pay").status, shop.balance("ada@example.com")) == (403, 5)


def test_links_lists_and_languages(shop):
    write(
        shop,
        "[Join]({aslink Silver Plus}) {levels gold layout=table} {my_subscriptions} "
        "Left: {credits}. {download guide.pdf} "
        "[IFLANG en-GB]Hello[/IFLANG][IFLANG de]Hallo[/IFLANG]"
        '\n\n<a href="#" data-price="3 credits" unlock="tip" onclick="x()">A</a>',
    )
    shop.load(levels=[GOLD | {"description": "Inside {levels}"}])
    (shop.folder / "files/guide.pdf").write_bytes(b"the guide")
    page = holder(shop, credits=7).open("/pages/letter")
    assert page.link("Join") == f"{shop.base_url}/checkout/silver"
    assert [each.get_text().split()[0] for each in page.soup.select(".compare thead th")] == [
        "Gold"
    ]
    assert all(words in page for words in ("Gold · Ends on", "Left: 7.", "Hello"))
    assert page.soup.select_one("a[unlock=tip]")["data-price"] == "3 credits"
    assert "Hallo" not in page and "onclick" not in page.response.text
    assert page.visitor.get(page.link("guide.pdf")).content == b"the guide"
    assert "Sign in to download guide.pdf" in shop.guest().open("/pages/letter")


def test_order_tags_on_the_success_page(shop, clock):
    keys = "STATE ENABLED PROCESSOR PUBLISH_DOWN PREDISCOUNT_AMOUNT DISCOUNT_AMOUNT NET_AMOUNT"
    text = " ".join(f"[SUB:{key}]" for key in f"{keys} TAX_AMOUNT GROSS_AMOUNT".split())
    shop.load(
        settings={"timezone": "Europe/Berlin"},
        levels=[GOLD | {"success_text": text + " [SUB:AKEEBASUBS_AFFILIATE_ID] [USER:COUNTRY]"}],
        coupons=[{"code": "A", "percent": "20"}],
        tax_rules=[{"rate": "19"}],
    )
    done = shop.guest().buy("gold", email="new@example.com", coupon="A")
    assert "C 1 test 2027-01-31 13:00:00 100.00 20.00 80.00 15.20 95.20 0 DE" in done


def test_what_a_member_typed_stays_text_in_pages_and_mail(shop):
    write(shop, "Hi [USER:NAME]! [site]([USER:CITY])")
    shop.settings(offline_instructions=f"Dear [USER:NAME], {GATED}")
    with shop.inside(), writing():
        body = "{{ name }} / {{ instructions_markdown }}"
        session.add(MailTemplate(key="order_pending", language="en", subject=GATED, body=body))
    shop.post("/members", email="ada@example.com", name=AWKWARD, password="a long enough password")
    ada = shop.signed_in("ada@example.com")
    pending = ada.order("gold", gateway="offline", city="javascript:alert(1)")
    assert f"Dear {AWKWARD}, Open. Join us." in pending
    page = ada.open("/pages/letter")
    assert f"Hi {AWKWARD}!" in page and "javascript:" not in page.response.text
    (mail,) = shop.mails("order_pending")
    assert f"{AWKWARD} / Dear {AWKWARD}, Open. Join us." in shop.mailed_text("order_pending")
    html = mail.get_body(("html",)).get_content()
    assert ("&lt;b&gt;" in html, "SECRET" in html, mail["Subject"]) == (
        True,
        False,
        "Open. Join us.",
    )


def test_a_guests_order_gives_no_rights_of_the_account_made_later(shop):
    shop.load(levels=[GOLD], settings={"offline_instructions": f"[USER:NAME] {GATED}"})
    pending = shop.guest().order("gold", email="ada@example.com", name="Eve", gateway="offline")
    holder(shop)
    again = pending.visitor.open(pending.url)
    assert "Eve Open. Join us." in again and "SECRET" not in again.response.text


def test_a_mistake_is_refused_with_its_position_and_the_text_is_kept(shop):
    shop.load(levels=[GOLD])
    form = shop.admin().open("/admin/pages/new")
    for body, error in {
        "Hi\n{subscribers gold &&}x{/subscribers}": "Line 2, column 21: Expected a level.",
        "{aslink tin}": "Line 1, column 9: There is no level “tin”.",
        "[USER:AGE]": "Line 1, column 7: [USER:…] has no “AGE”.",
    }.items():
        refused = form.press("Save", title="A", slug="a", body=body)
        assert (refused.error("body"), body in refused.soup.textarea.text) == (error, True)
    refused = form.press("Save", title="A", slug="a", body="Hi", level="gold || tin")
    assert "column 9" in refused.error("level")


def test_a_catalogue_may_name_a_level_before_defining_it(shop):
    texts = {"settings": {"levels_intro": "{aslink Silver Plus}"}}
    with pytest.raises(Invalid, match=r"settings\.levels_intro: Line 1, column 9"):
        shop.load(**texts, levels=[GOLD])
    shop.load(**texts, levels=[GOLD | {"description": "{aslink silver}"}, SILVER])
    assert "/checkout/silver" in shop.guest().open("/")


def test_a_text_that_broke_after_saving_hides_and_is_reported(shop):
    write(shop, "Open. {subscribers !Silver Plus}SECRET{/subscribers}")
    shop.load(levels=[SILVER | {"title": "Renamed"}])
    with shop.inside(), writing():
        session.execute(update(Page).values(teaser="{subscribers ("))
        session.add(Setting(key="offline_instructions", value="Pay. {subscribers (}SECRET"))
    gold = holder(shop)
    for page in (gold.open("/pages/letter"), gold.order("gold", gateway="offline")):
        assert (page.status, "SECRET" in page.response.text) == (200, False)
    assert "There is no level “Silver Plus”" in shop.admin().open("/admin/")


def test_staff_preview_a_hidden_page_as_a_guest_or_a_holder(shop):
    write(shop, GATED, published=False)
    editor = shop.admin().open("/admin/pages").click("Letter")
    assert "Open. Join us." in editor.click("As a guest")
    assert "Open. SECRET" in editor.click("As a holder of Gold")
    member = shop.signed_in(shop.join())
    assert member.open(editor.link("As a holder of Gold")).status == 403
    assert member.open("/pages/letter").status == 404


def test_text_without_a_tag_costs_no_query(shop):
    asked = []

    def note(*args):
        asked.append(args[2])

    with shop.app.test_request_context():
        event.listen(db.engine, "before_cursor_execute", note)
        assert "<a" in prose("A [link](/x) and {braces}.")
        event.remove(db.engine, "before_cursor_execute", note)
    assert asked == []


def test_a_relative_link_in_a_preview_leads_to_its_page(shop):
    write(shop, "[Once more](letter)")
    preview = shop.admin().open("/admin/pages").click("Letter").click("As a guest")
    assert preview.click("Once more").path == "/pages/letter"
