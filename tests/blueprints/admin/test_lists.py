from sqlalchemy import event

from storefront.extensions import db
from storefront.services import products
from tests.kit.crowd import add_crowd
from tests.kit.shop import GOLD

LISTS = ("members", "orders", "subscriptions", "transactions", "coupons")


def grow(shop, count):
    shop.check_books = False
    with shop.inside():
        add_crowd(products.by_slug("gold").id, count)


def queries(shop, admin, path):
    with shop.inside():
        engine = db.engine
    seen = []

    def note(_connection, _cursor, statement, *_):
        seen.append(statement)

    event.listen(engine, "before_cursor_execute", note)
    try:
        assert admin.get(path).status_code == 200
    finally:
        event.remove(engine, "before_cursor_execute", note)
    return len(seen)


def test_lists_make_as_many_queries_for_10_rows_as_for_10_000(shop):
    shop.load(levels=[GOLD])
    admin = shop.admin()
    paths = [f"/admin/{name}{rest}" for name in LISTS for rest in ("", "?format=csv&q=1@")]
    paths += ["/admin/", "/admin/tax-report"]
    grow(shop, 10)
    for path in paths:
        admin.get(path)  # Fills the worker's copy of the catalogue.
    few = {path: queries(shop, admin, path) for path in paths}
    grow(shop, 9_990)
    assert {path: queries(shop, admin, path) for path in paths} == few
    assert all(few.values())
    for name in LISTS:
        assert admin.get(f"/admin/{name}?page=200").text.count("<tr>") == 51


def test_every_filter_and_sort_works_and_nonsense_breaks_nothing(shop):
    shop.load(levels=[GOLD], groups=[{"name": "Press"}])
    admin = shop.admin()
    grow(shop, 2)
    for name in LISTS:
        page = admin.open(path := f"/admin/{name}")
        asked = [link["href"] for link in page.soup.select("th a")]
        for option in page.soup.select(".filters option:not([value=''])"):
            asked.append(f"?{option.parent['name']}={option['value']}")
        asked.append(f"?page={'9' * 30}&member={'9' * 30}&sort=id&state=x&level=x&q=%5C_'")
        assert {admin.get(path + query).status_code for query in asked} == {200}
    assert "is not a date" in admin.open("/admin/orders?from=soon")
    for query, rows in (("active", 2), ("ended", 0), ("queued", 0), ("cancelled", 0)):
        assert (
            len(admin.open(f"/admin/subscriptions?status={query}").soup.select("tbody tr")) == rows
        )
    emails = admin.open("/admin/members?sort=-Member").soup.select(".person small")
    assert [email.text[:4] for email in emails] == ["read", "read", "boss"]
