"""Working out what a batch of members lacks, and storing it.

Rows are inserted in bulk and without events, so that nothing is mailed, charged or announced.
They must be just as the use cases would leave them.
"""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from types import SimpleNamespace
from typing import Any, cast

from sqlalchemy import func, insert, select

from storefront.clock import now
from storefront.db import session, writing
from storefront.models.base import Base
from storefront.models.credits import Grant, LedgerLine
from storefront.models.groups import GroupMember
from storefront.models.imports import ImportedPayment, ImportMark
from storefront.models.licences import DomainToken, Licence
from storefront.models.members import Billing, Member
from storefront.models.subscriptions import Subscription
from storefront.services import group_credits, groups, ledger, licences, signing, subscriptions
from storefront.services.imports.reading import Holding, Period, Person
from storefront.services.imports.report import Report
from storefront.services.settings import General

SOURCE = "import"
_OPENING = "Opening balance"


@dataclass(slots=True)
class Standing:
    """What the shop has for an address already."""

    member: Member | None = None
    marks: set[str] = field(default_factory=set)
    groups: set[int] = field(default_factory=set)
    periods: list[Any] = field(default_factory=list)
    balance: int | None = None
    """None for a member who has never had credits."""


@dataclass(slots=True)
class Change:
    person: Person
    """Reduced to what is new."""
    before: Standing
    marks: list[str] = field(default_factory=list)
    member_id: int = 0

    def first_time(self, key: str) -> bool:
        if key in self.before.marks:
            return False
        self.before.marks.add(key)
        self.marks.append(key)
        return True


def _standings(people: Sequence[Person], *, lock: bool) -> dict[str, Standing]:
    query = select(Member).where(Member.email.in_([p.email for p in people])).order_by(Member.id)
    members = session.scalars(query.with_for_update(key_share=True) if lock else query)
    by_id = {member.id: Standing(member) for member in members}

    def rows(model: Any, *columns: Any) -> Any:
        return select(model.member_id, *columns).where(model.member_id.in_(by_id))

    if by_id:
        for member_id, key in session.execute(rows(ImportMark, ImportMark.key)):
            by_id[member_id].marks.add(key)
        for member_id, group_id in session.execute(rows(GroupMember, GroupMember.group_id)):
            by_id[member_id].groups.add(group_id)
        dates = (Subscription.level_id, Subscription.starts, Subscription.ends)
        for period in session.execute(rows(Subscription, *dates)):
            by_id[period.member_id].periods.append(period)
        sums = rows(Grant, func.sum(Grant.remaining)).group_by(Grant.member_id)
        for member_id, balance in session.execute(sums):
            by_id[member_id].balance = balance
    return {each.member.email: each for each in by_id.values() if each.member}


def _is_held(period: Period, stored: Sequence[Any]) -> bool:
    for other in (each for each in stored if each.level_id == period.level.id):
        if period.has_start or period.has_end:
            if other.ends == period.ends and (
                other.starts == period.starts or not period.has_start
            ):
                return True
        elif other.starts <= now() and (other.ends is None or other.ends > now()):
            return True
    return False


def _new_licences(changes: Sequence[Change], report: Report) -> None:
    every = [each for change in changes for each in change.person.licences]
    if not every:
        return
    owners = select(Licence.purchase_code, Member.email, Licence.software_id).join(Member)
    owners = owners.where(Licence.purchase_code.in_({each.code for each in every if each.code}))
    taken = {code: (email, software) for code, email, software in session.execute(owners)}
    values = {token["value"] for each in every for token in each.tokens.values()} - {None}
    used = set(session.scalars(select(DomainToken.value).where(DomainToken.value.in_(values))))

    def is_new(change: Change, held: Holding) -> bool:
        owner, tokens = (change.person.email, held.software.id), held.tokens.values()
        if held.code in taken:
            if taken[held.code] != owner:
                text = "purchase_code: Another member or product has this code already."
                report.problems.add(text, held.row)
            return False
        if held.code:
            taken[held.code] = owner
        elif not change.first_time(f"licence {held.software.id} {[t['domain'] for t in tokens]}"):
            return False
        for value in filter(None, (token["value"] for token in tokens)):
            if value in used:
                report.problems.add("token: Another licence has this token already.", held.row)
            used.add(value)
        return True

    for change in changes:
        change.person.licences = [held for held in change.person.licences if is_new(change, held)]


def _lots(person: Person) -> list[tuple[int, datetime | None]]:
    lasting = person.credits - sum(count for count, _ in person.expiring)
    lots: list[tuple[int, datetime | None]] = [*person.expiring, (lasting, None)]
    return [(count, at) for count, at in lots if count and (at is None or at > now())]


def plan(people: Sequence[Person], report: Report, *, lock: bool = False) -> list[Change]:
    """Reduce each person to what the shop lacks, and count it."""
    standings = _standings(people, lock=lock)
    changes = [Change(person, standings.get(person.email) or Standing()) for person in people]
    _new_licences(changes, report)
    counts, usual = report.counts, {g.id for g in groups.every().values() if g.default}
    for change in changes:
        person, before, member = change.person, change.before, change.before.member
        is_new = member is None or member.activated_at is None
        person.periods = [
            p
            for p in person.periods
            if not _is_held(p, before.periods) and change.first_time(p.key)
        ]
        person.payments = [p for p in person.payments if change.first_time(_payment_key(p))]
        # This shop's own export, whose balance is the one that the member has.
        is_same = member is not None and member.created_at == person.details.get("created_at")
        if person.credits and (
            not _lots(person)
            or (is_same and before.balance is not None)
            or not change.first_time("credits")
        ):
            person.credits, person.expiring = 0, []
        person.groups -= before.groups
        counts["new members" if is_new else "members already here"] += 1
        counts["subscriptions"] += len(person.periods)
        counts["opening balances"] += bool(person.credits)
        counts["places in groups"] += len(person.groups)
        counts["licences"] += len(person.licences)
        counts["past payments"] += len(person.payments)
        if is_new:
            person.groups |= usual - before.groups
        elif member and not member.confirmed_at and (change.marks or person.licences):
            text = "This goes to an account whose address is not confirmed. Check whose it is."
            report.notes.add(text, person.row)
    return changes


def _payment_key(payment: dict[str, Any]) -> str:
    said = [payment[name] for name in ("transaction", "title", "gross", "paid_at", "state")]
    return f"payment {signing.digest(' '.join(map(str, said)))[:24]}"


def _store_members(changes: Sequence[Change]) -> None:
    at, new = now(), {}
    blank = {"name": "", "language": "en", "created_at": at, "blocked_at": None}
    blank |= {"wants_reminders": True, "activated_at": at, "confirmed_at": at}
    blank |= dict.fromkeys(Billing.__slots__, "")
    for change in changes:
        person, member = change.person, change.before.member
        if member is None:
            new[person.email] = blank | person.details | person.billing | {"email": person.email}
            continue
        change.member_id = member.id
        if member.activated_at is None:
            # Anyone can type an address at the checkout, so the sheet knows better.
            member.name, member.activated_at, member.confirmed_at = "", at, at
            member.password_hash, member.blocked_at = None, person.details.get("blocked_at")
        member.name = member.name or person.details.get("name", "")
        if person.billing and member.billing == Billing():
            member.billing = Billing(**person.billing)
    if new:
        statement = insert(Member.__table__).returning(Member.email, Member.id)  # type: ignore[arg-type]
        ids = dict(session.execute(statement, list(new.values())).all())
        for change in changes:
            change.member_id = change.member_id or ids[change.person.email]


def _periods(change: Change, currency: str) -> list[dict[str, Any]]:
    rows = []
    for period in sorted(change.person.periods, key=lambda p: (p.ends is None, p.ends or p.starts)):
        level = period.level
        row = SimpleNamespace(member_id=change.member_id, level_id=level.id, length=level.length)
        row.currency, row.list_price, row.list_credits = currency, level.price, level.credit_price
        row.auto_renew, row.end_due, row.remind_due, row.renew_due = False, None, None, None
        # Reminders that were due before today were the old system's to send.
        row.reminded_at = now()
        subscriptions.set_dates(cast(Subscription, row), period.starts, period.ends)
        rows.append((level, row))
    for level, last in dict(rows).items():
        subscriptions.schedule(cast(Subscription, last), level.reminder_days)
    return [vars(row) for _, row in rows]


def _store_licences(changes: Sequence[Change], rows: dict[type[Base], list[Any]]) -> None:
    new = {
        h.code or str(uuid.uuid4()): (c.member_id, h) for c in changes for h in c.person.licences
    }
    values = [
        {"member_id": member_id, "software_id": held.software.id, "purchase_code": code}
        | {"source": SOURCE, "purchased_at": held.purchased_at, "support_ends": held.support_ends}
        for code, (member_id, held) in new.items()
    ]
    statement = insert(Licence.__table__).returning(Licence.purchase_code, Licence.id)  # type: ignore[arg-type]
    for code, licence_id in session.execute(statement, values).all() if values else ():
        for token in new[code][1].tokens.values():
            value = token["value"] or licences.new_token()
            rows[DomainToken].append(token | {"licence_id": licence_id, "value": value})


def _credits(change: Change, rows: dict[type[Base], list[Any]]) -> None:
    balance, owner = 0, {"member_id": change.member_id, "description": _OPENING}
    if change.before.balance:
        ledger.expire(change.member_id)
        balance = ledger.balance(change.member_id)
    for count, expires_at in _lots(change.person):
        balance += count
        lot = {"source": SOURCE, "amount": count, "remaining": count, "expires_at": expires_at}
        rows[Grant].append(owner | lot)
        rows[LedgerLine].append(owner | {"reason": SOURCE, "change": count, "balance": balance})


def store(changes: Sequence[Change], system: str) -> None:
    rows: dict[type[Base], list[Any]] = defaultdict(list)
    currency = General.current().currency
    with writing(), group_credits.held_back():
        _store_members(changes)
        _store_licences(changes, rows)
        for change in changes:
            person, owner = change.person, {"member_id": change.member_id}
            rows[Subscription] += _periods(change, currency)
            rows[GroupMember] += [owner | {"group_id": group_id} for group_id in person.groups]
            rows[ImportMark] += [owner | {"key": key} for key in change.marks]
            rows[ImportedPayment] += [owner | each | {"system": system} for each in person.payments]
            if person.credits:
                _credits(change, rows)
        for model, values in rows.items():
            if values:
                session.execute(insert(model).execution_options(render_nulls=True), values)
        for change in changes:
            held = {period.level_id for period in change.before.periods}
            for level_id in held & {period.level.id for period in change.person.periods}:
                subscriptions.settle(change.member_id, level_id)
        group_credits.skip_joining(
            change.member_id for change in changes if change.person.groups or change.person.periods
        )
