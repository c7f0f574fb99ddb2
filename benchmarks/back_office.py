"""Every admin page of a large shop, with each search, sort and filter, against the floor.

python -m benchmarks.back_office [members]
"""

import re
import statistics
import sys
from datetime import timedelta
from urllib.parse import urlencode

from benchmarks import large_shop, load, setup
from storefront.clock import now
from tests.kit.servers import serving

GOAL = 20
SEARCHES = ("77yearly@example.com", "1277yearly", "nowhere", "example")
"""A whole address, a part of one, a word that nothing matches, and one that everything does."""


def _reports():
    today = now().date()
    year = f"from={today - timedelta(days=365)}&to={today}"
    quarter = f"from={today - timedelta(days=89)}"
    yield from (f"?{year}", f"?{quarter}", f"tax-report?{year}", "growth?months=60")
    yield from (f"search?{urlencode({'q': words})}" for words in SEARCHES)


def _variants(page):
    """What a list offers: its searches, sorts, filters and dates, and a late page."""
    year_ago = now().date() - timedelta(days=365)
    for link in page.soup.select("thead a[href*='sort=']"):
        yield from ({"sort": way + link.text} for way in ("", "-"))
    for choice in page.soup.select("form.filters[role=search] option[value]:not([value=''])"):
        yield {choice.parent["name"]: choice["value"]}
    if page.soup.select("form.filters #q"):
        yield from ({"q": words} for words in SEARCHES)
    if page.soup.select("#filter-from"):
        yield {"from": year_ago, "to": year_ago + timedelta(days=30)}
    if page.soup.select("a[href*='page=2']"):
        yield {"page": 200}


def paths(shop, admin):
    """Found from the routes and the pages themselves, so that a new one is measured too."""
    rules = (rule for rule in shop.app.url_map.iter_rules() if "GET" in rule.methods)
    found = list(_reports())
    for path in sorted(r.rule for r in rules if r.rule.startswith("/admin/") and not r.arguments):
        page, name = admin.open(path), path.removeprefix("/admin/")
        assert page.status < 500, page
        if page.status == 200 and page.path == path:
            found += [name, *(f"{name}?{urlencode(each)}" for each in _variants(page))]
            row = page.soup.select_one("tbody a[href^='/admin/']")
            if row and admin.get(row["href"]).status_code == 200:
                found.append(row["href"].removeprefix("/admin/"))
    return list(dict.fromkeys(found))


def _seconds(visitor, path, times):
    requests = [load.request(visitor, path)] * times
    return load.run(visitor.base_url.port, requests, 60, connections=1).median


def measure(shop, bare):
    admin, slowest, missed = shop.admin(), {}, []
    every = paths(shop, admin)
    for path in every:
        # Both workers compile its queries and templates. None keeps an answer.
        _seconds(admin, f"/admin/{path}", 2)
        runs = [(_seconds(admin, f"/admin/{path}", 1), _seconds(bare, "/", 9)) for _ in range(5)]
        times = statistics.median(ours / floor for ours, floor in runs)
        found = (times, statistics.median(ours for ours, _ in runs), path)
        screen = re.split("[/?]", path)[0]
        slowest[screen] = max(found, slowest.get(screen, found))
        missed += [found] if times > GOAL else []
    print(f"{len(every)} pages. The slowest of each screen, and all {len(missed)} misses:\n")
    print(f"| Page | Milliseconds | Times the floor (goal {GOAL}) |\n|---|---|---|")
    for times, seconds, path in sorted({*slowest.values(), *missed}, reverse=True):
        print(f"| `/admin/{path}` | {1000 * seconds:.0f} | {times:.0f} |")


def main(members):
    for name, server in setup.databases():
        with setup.new_shop(server) as shop, setup.floor(server) as bare:
            large_shop.fill(shop, members)
            print(f"\n{name}, with {members:,} members")
            with serving(shop) as process:
                measure(shop, bare)
                print(f"\nLargest worker after all of them: {setup.largest_worker(process):.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
