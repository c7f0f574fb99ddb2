"""Pages beside stalled downloads and stalled form posts, with no proxy before the shop."""

import os
import resource
import sys
from contextlib import ExitStack

from benchmarks import setup
from storefront.web.file_responses import TRANSFERS_A_MEMBER
from tests.kit import stalling
from tests.kit.servers import serving

DOWNLOADS, POSTS = map(int, sys.argv[1:] or (1000, 200))
PAGES = ("/", "/checkout/gold", "/account/transactions")
MOST_SLOWDOWN = 3


def medians(visitor):
    return [setup.measure(visitor, path, 2, connections=1).median * 1000 for path in PAGES]


def main():
    ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(ceiling, 20_000), ceiling))
    with setup.new_shop() as shop, serving(shop) as server, ExitStack() as stalled:
        ada = shop.signed_in(setup.customer(shop))
        members = [
            shop.join(f"slow{n}", credits=5) for n in range(0, DOWNLOADS, TRANSFERS_A_MEMBER)
        ]
        links = [(shop.signed_in(each), shop.link(each, "large.bin", b"")) for each in members]
        os.truncate(shop.folder / "files" / "large.bin", 1 << 28)
        medians(ada)
        alone, before = medians(ada), setup.largest_worker(server)

        held = []
        for number in range(DOWNLOADS):
            held.append(stalled.enter_context(stalling.download(*links[number % len(links)])))
            assert stalling.status(held[-1]) == 200
        held += [stalled.enter_context(stalling.post(ada, "/login")) for _ in range(POSTS)]
        beside = medians(ada)
        assert "Thank you" in ada.buy("pack")
        assert all(map(stalling.is_open, held)), "The shop let some go, so they cost it nothing."

        print(f"Beside {DOWNLOADS} stalled downloads and {POSTS} stalled posts:")
        for path, quiet, busy in zip(PAGES, alone, beside, strict=True):
            print(f"  {path}: {busy:.1f} ms, against {quiet:.1f} ms without them")
        after = setup.largest_worker(server)
        print(f"  Largest worker: {after:.1f} MB, against {before:.1f} MB")
        assert sum(beside) < MOST_SLOWDOWN * sum(alone)


if __name__ == "__main__":
    main()
