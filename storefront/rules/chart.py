"""Where the bars and grid lines of a bar chart go, as percentages of its box."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import count

from dateutil.relativedelta import relativedelta

MOST_DAYS = 92
"""A longer range is drawn by months."""


@dataclass(frozen=True, slots=True)
class Span:
    """Days from `first` to `last`, both included."""

    first: date
    last: date


def spans(first: date, last: date) -> list[Span]:
    by_day = (last - first).days < MOST_DAYS
    found = []
    while first <= last:
        end = first if by_day else min(first + relativedelta(day=31), last)
        found.append(Span(first, end))
        first = end + timedelta(days=1)
    return found


@dataclass(frozen=True, slots=True)
class Scale:
    ticks: range

    @classmethod
    def fitting(cls, values: Sequence[int], least_step: int = 1) -> "Scale":
        """Round grid lines that take in zero and every value."""
        low, high = min([0, *values]), max([0, *values])
        steps = (least_step * digit * 10**power for power in count() for digit in (1, 2, 5))
        step = next(each for each in steps if each * 5 >= high - low)
        bottom, top = low // step * step, -(-high // step) * step
        return cls(range(bottom, max(top, bottom + step) + 1, step))

    def y(self, value: int) -> float:
        """Measured from the top."""
        return round(100 * (self.ticks[-1] - value) / (self.ticks[-1] - self.ticks[0]), 2)

    def boxes(self, values: Sequence[int]) -> Iterator[tuple[float, float, float, float]]:
        """The left edge, the middle, the top and the height of each value's bar."""
        width, zero = 100 / len(values), self.y(0)
        for number, value in enumerate(values):
            left, end = number * width, self.y(value)
            across = round(left + width * 0.15, 2), round(left + width / 2, 2)
            yield *across, min(zero, end), round(abs(zero - end), 2)
