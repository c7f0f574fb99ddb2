"""Which grants a spend draws on."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Protocol, TypeVar

MAX_CREDITS = 1_000_000_000
_NEVER = datetime.max.replace(tzinfo=UTC)


class Lot(Protocol):
    @property
    def id(self) -> int: ...
    @property
    def remaining(self) -> int: ...
    @property
    def lost_at(self) -> datetime | None: ...


L = TypeVar("L", bound=Lot)


def in_order_of_spending(lots: Iterable[L]) -> list[L]:
    """What will be lost soonest, then the oldest."""
    return sorted(lots, key=lambda lot: (lot.lost_at or _NEVER, lot.id))


def allocate(lots: Iterable[L], credits: int) -> list[tuple[L, int]] | None:
    """None if there is too little."""
    draws = []
    for lot in in_order_of_spending(lots):
        if taken := min(lot.remaining, credits):
            draws.append((lot, taken))
            credits -= taken
    return None if credits else draws
