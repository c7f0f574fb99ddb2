"""Daily and monthly totals of tables that only grow.

A report is the totals of the rows up to some id, plus the later rows themselves. So it is always
current, and whoever adds a row, on whatever date, has nothing to keep up.
"""

import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from operator import add
from typing import Any

from dateutil.relativedelta import relativedelta
from sqlalchemy import (
    ColumnElement,
    Select,
    Update,
    and_,
    bindparam,
    case,
    delete,
    func,
    or_,
    select,
    text,
    update,
)

from storefront.db import insert_once, on_sqlite, release, session, writing
from storefront.models.totals import Tally, Total
from storefront.rules.chart import Span
from storefront.rules.periods import start_of_day
from storefront.services.common import books, sweeps
from storefront.services.common.settings import General

Key = tuple[Any, ...]
Sums = dict[Key, Sequence[int]]
Row = tuple[datetime, Key, Sequence[int]]

WORTH_IT = 100
"""Fewer rows than this take a report about a millisecond to read."""
AT_ONCE = 5000
_DAY = timedelta(days=1)
_WRITERS = text(
    "SELECT virtualtransaction FROM pg_locks WHERE mode = 'RowExclusiveLock' "
    "AND relation = CAST(:name AS regclass) "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)


@dataclass(frozen=True)
class Report:
    name: str
    """A release that changes what `read` gives needs a migration, or a new name here."""
    model: Any
    """Its ids are never used again. Whatever edits or deletes a summed row must run `voiding`."""
    read: Callable[[ColumnElement[bool]], Iterable[Row]]
    """Of those rows: the moment, a key of values that JSON can hold, and amounts to add up."""
    moment: Any = None
    """The indexed column that dates a row. Without one, only `so_far` is right."""


REPORTS: list[Report] = []


def register(report: Report) -> Report:
    REPORTS.append(report)
    return report


def _zone() -> str:
    return str(General.current().zone)


def _add(sums: Sums, parts: Iterable[tuple[Sequence[Any], Sequence[int]]]) -> Sums:
    for names, amounts in parts:
        key = tuple(names)
        sums[key] = [*map(add, sums[key], amounts)] if key in sums else amounts
    return sums


def _periods(span: Span) -> Iterator[str]:
    """Whole months where it can, and otherwise days."""
    day = span.first
    while day <= span.last:
        whole = day.day == 1 and day + relativedelta(day=31) <= span.last
        yield day.isoformat()[: 7 if whole else 10]
        day += relativedelta(months=1) if whole else _DAY


def _with_tally(*wanted: ColumnElement[bool]) -> Select[int, str, list[Any]]:
    """In one query, so that the totals are those of the id."""
    query = select(Tally.through, Total.period, Total.sums)
    query = query.outerjoin(Total, and_(Total.report == Tally.report, *wanted))
    valid = (Tally.zone == bindparam("zone"), Tally.through > 0)
    return query.where(Tally.report == bindparam("report"), *valid)


_ALL = _with_tally()
_MONTHS = _with_tally(func.length(Total.period) == 7)
_NAMED = _with_tally(Total.period.in_(bindparam("periods", expanding=True)))


def _stored(
    report: Report, query: Select[int, str, list[Any]] = _ALL, **values: object
) -> tuple[int, dict[str, list[Any]]]:
    rows = session.execute(query, {"report": report.name, "zone": _zone(), **values}).all()
    return rows[0].through if rows else 0, {period: sums for _, period, sums in rows if period}


def over(report: Report, spans: Sequence[Span]) -> list[Sums]:
    """The sums of each span of the shop's days. Each begins the day after the one before."""
    zone, periods = General.current().zone, [list(_periods(span)) for span in spans]
    through, stored = _stored(report, _NAMED, periods=[p for some in periods for p in some])
    found = [_add({}, (part for p in some for part in stored.get(p, ()))) for some in periods]
    days = (*(span.first for span in spans), spans[-1].last + _DAY)
    edges = [start_of_day(day, zone) for day in days]
    within = (report.moment >= edges[0]) & (report.moment < edges[-1])
    for moment, key, amounts in report.read(report.model.id > through if through else within):
        if edges[0] <= moment < edges[-1]:
            _add(found[bisect_right(edges, moment) - 1], [(key, amounts)])
    return found


def so_far(report: Report) -> tuple[int, Sums]:
    """An id, and the sums of all rows up to it. The later rows are the caller's to add."""
    through, months = _stored(report, _MONTHS)
    return through, _add({}, (part for sums in months.values() for part in sums))


def _by_period(rows: Iterable[Row]) -> dict[str, Sums]:
    zone = General.current().zone
    days: defaultdict[date, Sums] = defaultdict(dict)
    for moment, key, amounts in rows:
        _add(days[moment.astimezone(zone).date()], [(key, amounts)])
    found: dict[str, Sums] = {}
    for day, sums in days.items():
        found[day.isoformat()] = sums
        _add(found.setdefault(day.isoformat()[:7], {}), sums.items())
    return found


def _highest_settled(report: Report) -> int:
    """An id below which no row can still appear. PostgreSQL gives ids long before the commit."""
    highest = session.scalar(func.max(report.model.id)) or 0
    if on_sqlite():
        return highest
    table = {"name": report.model.__tablename__}
    writers = set(session.scalars(_WRITERS, table))
    for _ in range(250):
        if not writers:
            return highest
        release()
        time.sleep(0.02)
        writers &= set(session.scalars(_WRITERS, table))
    raise sweeps.Pause(f"a long transaction is writing to {table['name']}")


def _add_some(report: Report, highest: int) -> bool:
    """True if there may be more to add."""
    ids, ours = report.model.id, Total.report == report.name
    with writing():
        tally = session.get(Tally, report.name, with_for_update=True)
        if tally is None:
            return False
        if tally.zone != _zone() or not tally.through:
            session.execute(delete(Total).where(ours))
            tally.zone, tally.through = _zone(), 0
        later = select(ids).where(ids > tally.through).order_by(ids)
        last = min(session.scalar(later.offset(AT_ONCE - 1).limit(1)) or highest, highest)
        added = _by_period(report.read((ids > tally.through) & (ids <= last)))
        present = session.scalars(select(Total).where(ours, Total.period.in_(added)))
        rows = {row.period: row for row in present}
        for period, sums in added.items():
            row = rows.get(period) or Total(report=report.name, period=period, sums=[])
            row.sums = [*_add(sums, row.sums).items()]
            session.add(row)
        tally.through = max(tally.through, last)
    return last < highest


def _is_behind(report: Report) -> ColumnElement[bool]:
    through = select(Tally.through).filter_by(report=report.name, zone=_zone()).scalar_subquery()
    later = select(report.model.id).where(report.model.id > func.coalesce(through, 0))
    enough = later.order_by(report.model.id).offset(WORTH_IT - 1).limit(1)
    return enough.scalar_subquery().is_not(None)


def _due() -> Select[int]:
    """One row, whose id grows with each step forward: the same id twice would mean "stuck"."""
    progress = select(func.coalesce(func.sum(Tally.through), 0))
    ours = progress.where(Tally.report.in_([report.name for report in REPORTS]))
    return select(ours.scalar_subquery()).where(or_(*map(_is_behind, REPORTS)))


@sweeps.sweep("totals", sweeps.TIDY, _due)
def catch_up(_progress: int = 0) -> None:
    for report in REPORTS:
        if session.scalar(select(_is_behind(report))):
            with writing():
                insert_once(Tally, report=report.name, zone=_zone(), through=0)
            highest = _highest_settled(report)
            while _add_some(report, highest):
                pass


def voiding(model: Any, row_id: int) -> Update:
    """Has the totals that hold this row made again. Until then, reports read the rows."""
    # Not in the WHERE, since it must wait for a sweep that is adding this very row.
    through = case((Tally.through >= row_id, 0), else_=Tally.through)
    names = [report.name for report in REPORTS if report.model is model]
    return update(Tally).where(Tally.report.in_(names)).values(through=through)


@books.check
def _totals_equal_the_rows() -> Iterator[str]:
    def whole(report: Report, periods: dict[str, Sums]) -> object:
        months = (sums for period, sums in periods.items() if len(period) == 7)
        if report.moment is not None:
            return periods
        sums = _add({}, (part for month in months for part in month.items()))
        return {key: amounts for key, amounts in sums.items() if any(amounts)}

    for report in REPORTS:
        through, stored = _stored(report)
        if not through:
            continue
        kept = {period: _add({}, sums) for period, sums in stored.items()}
        right = _by_period(report.read(report.model.id <= through))
        if whole(report, kept) != whole(report, right):
            yield (
                f"The totals of {report.name} differ from their rows. "
                "`storefront init` has them made again."
            )
