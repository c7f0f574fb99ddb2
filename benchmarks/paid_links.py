"""The cost of an access check, and of finding an offer, with 20,000 offers against 10."""

import statistics
import sys
import time

from benchmarks import setup

MANY = int(sys.argv[1]) if sys.argv[1:] else 20_000
SITE = "https://example.com"
URL = f"{SITE}/0/chapter/one.html"
ASKED = {
    "Access check": ("/access/check", 204, {"headers": {"X-Original-URL": URL}}),
    "Offer page": ("/unlock", 200, {"params": {"url": URL}}),
}


def buyer(shop, offers):
    folders = (f"{SITE}/{number}/" for number in range(offers))
    shop.load(paylinks=[{"unlock": url, "appendable": True, "credits": 1} for url in folders])
    ada = shop.signed_in(shop.join(credits=1))
    ada.open("/unlock", params={"url": URL}).press("pay", follow=False)
    return ada


def milliseconds(visitor, path, expected, options):
    began = time.perf_counter()
    answer = visitor.get(path, **options)
    assert answer.status_code == expected, answer.text
    return (time.perf_counter() - began) * 1000


def main():
    with setup.new_shop() as small, setup.new_shop() as large:
        buyers = buyer(small, 10), buyer(large, MANY)
        for name, asked in ASKED.items():
            pairs = [[milliseconds(each, *asked) for each in buyers] for _ in range(300)]
            few, many = map(statistics.median, zip(*pairs, strict=True))
            print(f"{name}: {few:.2f} ms with 10 offers, {many:.2f} ms with {MANY:,}")


if __name__ == "__main__":
    main()
