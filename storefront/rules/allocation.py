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


def allocate(lots: Iterable[L], credits: int) -> list[tuple[L, int]] | None:
    """Take from what will be lost soonest, then from the oldest. None if there is too little."""
    draws = []
    for lot in sorted(lots, key=lambda lot: (lot.lost_at or _NEVER, lot.id)):
        if taken := min(lot.remaining, credits):
            draws.append((lot, taken))
            credits -= taken
    return None if credits else draws
