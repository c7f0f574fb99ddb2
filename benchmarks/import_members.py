"""Time and peak memory of `storefront import members`, each size into an empty SQLite shop.

    python -m benchmarks.import_members [ROWS ...]

Every row is a new member with an address, a subscription, a balance and two groups.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROGRAM = [sys.executable, "-c", "from storefront.cli import main; main()"]
CATALOG = """
[[groups]]
name = "Members"
default = true
join_credits = 10

[[levels]]
slug = "gold"
title = "Gold"
price = "100.00"
length = "1 year"
reminder_days = [30, 7]
"""


def write_sheet(path: Path, rows: int) -> None:
    year = time.gmtime().tm_year
    with path.open("w", encoding="cp1252") as file:
        file.write("Email;Name;Level;Starts;Ends;Credits;Groups;Country;City\n")
        for n in range(rows):
            day = f"{n % 28 + 1}.{n % 12 + 1}"
            file.write(
                f"member{n}@host{n % 500}.example.com;Zoë Müller {n};Gold;{day}.{year - 1};"
                f"{day}.{year + n % 2};{n % 90 + 1};Readers;DE;Köln\n"
            )


def measure(rows: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environ = {k: v for k, v in os.environ.items() if not k.startswith("STOREFRONT_")}
        environ["STOREFRONT_INSTANCE"] = name

        log = (folder / "log").open("w")

        def run(*args: object) -> tuple[float, float, float]:
            began = time.monotonic()
            command = [*PROGRAM, *map(str, args)]
            process = subprocess.Popen(command, env=environ, stdout=subprocess.DEVNULL, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise SystemExit(f"{args[0]} failed: {(folder / 'log').read_text()}")
            megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
            return time.monotonic() - began, usage.ru_utime + usage.ru_stime, megabytes

        (folder / "shop.toml").write_text(CATALOG)
        write_sheet(folder / "members.csv", rows)
        run("init")
        start_up = run("catalog", "load", folder / "shop.toml")[0]
        seconds, processor, megabytes = run("import", "members", folder / "members.csv")
        run("verify")
        print(
            f"{rows:>9,} rows: {seconds:.1f} s ({processor:.1f} s of processor, "
            f"about {start_up:.1f} s to start), {megabytes:.0f} MB"
        )


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or (10_000, 100_000)):
        measure(size)
