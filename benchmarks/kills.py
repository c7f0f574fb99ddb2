"""SIGKILL for the whole server, 50 times, under purchases and downloads."""

from benchmarks import setup
from tests.kit.killing import kill_under_load

if __name__ == "__main__":
    with setup.new_shop() as shop:
        purchases, downloads = kill_under_load(shop, 50)
    print(f"50 kills: all {purchases} acknowledged purchases and {downloads} downloads booked once")
