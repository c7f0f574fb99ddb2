"""A large file, broken off halfway and resumed: one charge, and a worker that stays small."""

import hashlib
import os
import sys
import time

from benchmarks import setup
from tests.kit.servers import serving

MIB = 1 << 20
SIZE = (int(sys.argv[1]) if sys.argv[1:] else 2048) * MIB
MOST_GROWTH = 20
DOUBLE_CLICK_SECONDS = 10


def make_sparse(path):
    """Marks all through the holes, so that bytes from a wrong offset change the digest."""
    with path.open("r+b") as file:
        file.truncate(SIZE)
        for offset in range(0, SIZE, SIZE // 64):
            file.seek(offset)
            file.write(os.urandom(64))
        file.seek(0)
        return hashlib.file_digest(file, "sha256").digest()


def main():
    with setup.new_shop() as shop, serving(shop, workers=1) as server:
        ada = shop.join(credits=10)
        browser, link = shop.signed_in(ada), shop.link(ada, "large.bin", b"")
        expected = make_sparse(shop.folder / "files" / "large.bin")
        browser.get(shop.link(ada, "warm-up.pdf")).raise_for_status()
        (worker,) = setup.workers_of(server)
        balance, sizes = shop.balance(ada), [setup.megabytes(worker)]
        digest, received, seconds = hashlib.sha256(), 0, 0.0

        def fetch(status, until, headers):
            nonlocal received, seconds
            started = time.perf_counter()
            with browser.stream("GET", link, headers=headers) as answer:
                assert answer.status_code == status
                for chunk in answer.iter_raw(MIB):
                    digest.update(chunk)
                    received += len(chunk)
                    sizes.append(setup.megabytes(worker))
                    if received >= until:
                        break
            seconds += time.perf_counter() - started
            return answer.headers["ETag"]

        tag = fetch(200, SIZE // 2, {})
        # So that the second request is free as a resumed transfer, not as a double click.
        time.sleep(max(0, DOUBLE_CLICK_SECONDS + 1 - seconds))
        fetch(206, SIZE, {"Range": f"bytes={received}-", "If-Range": tag})

        charges, growth = balance - shop.balance(ada), max(sizes) - sizes[0]
        print(f"{received // MIB} MiB in two requests, at {received / MIB / seconds:.0f} MiB/s")
        print(f"Charges: {charges}. Worker growth: {growth:.1f} MB (target under {MOST_GROWTH})")
        assert digest.digest() == expected, "The bytes differ."
        assert charges == 1 and growth < MOST_GROWTH


if __name__ == "__main__":
    main()
