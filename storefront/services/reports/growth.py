"""Monthly recurring revenue (MRR) month by month, and what moved it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from typing import Any

from dateutil.relativedelta import relativedelta
from sqlalchemy import Boolean, ColumnElement, and_, bindparam, extract, func, select

from storefront.clock import now
from storefront.db import session
from storefront.models.growth import GrowthDay, GrowthStep
from storefront.rules.growth import MOVEMENTS, Step
from storefront.services.reports import growth_steps

_WHILE_WAITING = 50
"""The members that a page counts itself. With more, it leaves the rest to the scheduler."""


@dataclass
class Month:
    first: date
    opening: int = 0
    subscribers_before: int = 0
    amounts: Counter[Step] = field(default_factory=Counter)
    counts: Counter[Step] = field(default_factory=Counter)

    @property
    def closing(self) -> int:
        return self.opening + sum(self.amounts[step] for step in MOVEMENTS)

    @property
    def subscribers(self) -> int:
        came = self.counts[Step.NEW] + self.counts[Step.REACTIVATION]
        return self.subscribers_before + came - self.counts[Step.CHURN]


def _counted(model: Any) -> ColumnElement[bool]:
    live = model.live | bindparam("with_tests", type_=Boolean)
    return and_(model.currency == bindparam("currency"), live)


# The days that are over are read from their totals, and today from its steps.
_DAYS = and_(_counted(GrowthDay), GrowthDay.day < bindparam("today"))
_TODAY = and_(_counted(GrowthStep), GrowthStep.at.between(bindparam("midnight"), bindparam("now")))
_MOVED = select(
    *(
        select(func.sum(model.amount)).where(which, model.step.in_(MOVEMENTS)).scalar_subquery()
        for model, which in ((GrowthDay, _DAYS), (GrowthStep, _TODAY))
    )
)


def _until_now(currency: str, *, with_tests: bool) -> dict[str, Any]:
    """The values for `_DAYS` and `_TODAY`, once the latest changes are counted."""
    if growth_steps.is_behind():
        growth_steps.catch_up(_WHILE_WAITING)
    at = now()
    moments = {"now": at, "today": at.date(), "midnight": datetime.combine(at, time(), UTC)}
    return moments | {"currency": currency, "with_tests": with_tests}


def recurring(currency: str, *, with_tests: bool) -> int:
    """Today's MRR: what the last of `months` closes with."""
    parts = session.execute(_MOVED, _until_now(currency, with_tests=with_tests)).one()
    return sum(int(each or 0) for each in parts)


def _sums(values: dict[str, Any]) -> Iterator[tuple[date, Step, int, int]]:
    """By month and step."""
    month = (extract("year", GrowthDay.day), extract("month", GrowthDay.day), GrowthDay.step)
    days = select(*month, func.sum(GrowthDay.amount), func.sum(GrowthDay.count)).group_by(*month)
    for year, number, step, amount, count in session.execute(days.where(_DAYS), values):
        yield date(int(year), int(number), 1), step, int(amount), int(count)
    steps = select(GrowthStep.step, func.sum(GrowthStep.amount), func.count()).where(_TODAY)
    for step, amount, count in session.execute(steps.group_by(GrowthStep.step), values):
        yield values["today"].replace(day=1), step, int(amount), count


def months(count: int, currency: str, *, with_tests: bool) -> list[Month]:
    """The last so many, oldest first. The last is this one, so far."""
    values = _until_now(currency, with_tests=with_tests)
    firsts = [now().date() - relativedelta(months=back, day=1) for back in reversed(range(count))]
    earlier, found = Month(date.min), {first: Month(first) for first in firsts}
    for first, step, amount, times in _sums(values):
        month = found.get(first, earlier)
        month.amounts[step] += amount
        month.counts[step] += times
    for month in found.values():
        month.opening, month.subscribers_before = earlier.closing, earlier.subscribers
        earlier = month
    return list(found.values())


def share(shown: Sequence[Month], part: Step, whole: Step) -> tuple[int, int]:
    return sum(m.counts[part] for m in shown), sum(m.counts[whole] for m in shown)


def currencies() -> set[str]:
    return set(session.scalars(select(GrowthDay.currency).distinct()))
