from storefront.rules.counting import counted


def test_only_one_is_singular():
    assert [counted(count, "day") for count in (0, 1, 1200)] == ["0 days", "1 day", "1,200 days"]
    assert counted(2, "order was", "orders were") == "2 orders were"
