"""What the seller chooses for an import, and what they are told."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

Progress = Callable[[str, int, int], None]
"""Called with the stage, the rows done, and the rows in all (0 while that is unknown)."""

LEAVE_OUT = "-"
COUNTS = (
    *("new members", "members already here", "subscriptions", "opening balances"),
    *("places in groups", "licences", "past payments"),
)


@dataclass(frozen=True)
class Options:
    date_order: str | None = None
    encoding: str | None = None
    levels: dict[str, str] = field(default_factory=dict)
    """The sheet's name for a product to our slug, or to `LEAVE_OUT`."""
    create_levels: bool = False
    length: str | None = None
    """Of the levels that are created."""
    ends: str | None = None
    """For rows that give no end."""


def _ranges(numbers: Iterable[int]) -> list[str]:
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    spans = ([f"{a}-{b}"] if b - a > 9 else map(str, range(a, b + 1)) for a, b in runs)
    return [text for span in spans for text in span]


class Remarks:
    """Sentences, each with the rows that it is about."""

    def __init__(self) -> None:
        self._rows: defaultdict[str, list[int]] = defaultdict(list)

    def __bool__(self) -> bool:
        return bool(self._rows)

    def add(self, text: str, *rows: int) -> None:
        self._rows[text].extend(rows)

    def lines(self, unit: str, most_rows: int | None = None) -> list[str]:
        lines = []
        for text, rows in sorted(self._rows.items(), key=lambda each: min(each[1], default=0)):
            places = _ranges(rows)
            kept = places[:most_rows]
            shown = ", ".join(kept) + (" and more" if kept != places else "")
            lines.append(f"{unit}{'s' * (len(set(rows)) > 1)} {shown}: {text}" if rows else text)
        return lines


@dataclass
class Report:
    source: str = ""
    unit: str = "Row"
    rows: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    problems: Remarks = field(default_factory=Remarks)
    notes: Remarks = field(default_factory=Remarks)
    unknown_levels: dict[str, str] = field(default_factory=dict)
    """By folded name."""
    sample: list[list[str]] = field(default_factory=list)
    """The first members as they were understood: address, name, and what they get."""
