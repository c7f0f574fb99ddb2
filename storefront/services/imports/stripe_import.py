"""`import stripe`: list the account's subscriptions, check them, bring them, take them over."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.exc import IntegrityError

from storefront.adapters.gateways import stripe_subscriptions
from storefront.clock import now
from storefront.db import release, session, writing
from storefront.models.imports import StripeSubscription as Link
from storefront.models.members import Member
from storefront.models.products import Level
from storefront.rules.imports import sheet_values
from storefront.rules.imports.stripe_billing import TOO_CLOSE, Billed
from storefront.rules.money import Money
from storefront.services import events
from storefront.services.common import cache
from storefront.services.imports import (
    planning,
    reading,
    storing,
    stripe_account,
    stripe_links,
    take_over,
)
from storefront.services.imports.names import Names
from storefront.services.imports.people import Person
from storefront.services.imports.report import Options, Progress, Report
from storefront.services.imports.row_reader import Source
from storefront.services.imports.spool import Spool
from storefront.services.memberships import group_credits, plans
from storefront.services.people import ownership
from storefront.services.people.members import by_folded

SYSTEM = "Stripe Billing"
BATCH = 50
DISCONNECT = (
    "Before the take-over, disconnect the old system's webhooks in Stripe's Dashboard, "
    "or it will mail your members that they have cancelled."
)


@dataclass
class _Entry:
    """One subscription, with what the shop has of it."""

    billed: Billed
    email: str
    level: Level
    link: Link | None
    member: Member | None
    has_rival: bool = False

    @property
    def is_ours(self) -> bool:
        return stripe_links.was_cancelled_by_us(self.billed, self.link)

    @property
    def paid_until(self) -> datetime | None:
        billed, link = self.billed, self.link
        if link and billed.is_over and not stripe_links.gains_time(billed, link):
            return link.paid_until
        return billed.paid_until

    def obstacle(self) -> str:
        why = stripe_links.obstacle(self.billed, self.level, self.member, self.link)
        return stripe_links.SEVERAL if self.has_rival and not self.billed.obstacle else why


class _Run:
    def __init__(self, spool: Spool, options: Options, progress: Progress) -> None:
        self._spool, self._options, self._progress = spool, options, progress
        self._billing = stripe_account.billing()
        mode = "live mode" if stripe_account.is_live() else "a sandbox"
        self.report = Report(source=f"{SYSTEM}, in {mode}", thing="subscription")
        self._names = Names(options, self.report)
        self._earlier: dict[str, Level | None] = {}

    def _leave(self, billed: Billed, why: str) -> None:
        self.report.counts["left at Stripe"] += 1
        self.report.left.append((why, f"{billed.member.get('email', '')} ({billed.id})".strip()))

    def _listed(self) -> Iterator[Billed]:
        """Of those that are over, only the ones that the shop follows or has cancelled."""
        listing, seen = self._billing.subscriptions(), 0
        while True:
            with stripe_account.calling():
                if (found := next(listing, None)) is None:
                    return
                stripe_id, is_over = found["id"], found["status"] in stripe_subscriptions.OVER
                is_marked = stripe_subscriptions.comment(found) == stripe_links.marker()
            self._progress("Reading from Stripe", seen := seen + 1, 0)
            link = stripe_links.find(stripe_id) if is_over else None
            if link and link.taken_at:
                self.report.counts["taken over earlier"] += 1
            elif not is_over or is_marked or (link and not link.has_ended):
                with stripe_account.calling():
                    billed = stripe_subscriptions.read(self._billing, found)
                yield billed

    def read(self) -> None:
        for number, billed in enumerate(self._listed()):
            self.report.rows += 1
            link, email = stripe_links.find(billed.id), ""
            if billed.product not in self._earlier:
                self._earlier[billed.product] = stripe_links.level_for(billed)
            with suppress(ValueError):
                email = sheet_values.email(billed.member.get("email", ""))
            if link:
                self._spool.keep(link.subscription.member.email, number, billed)
            elif billed.is_over and billed.renews - now() <= TOO_CLOSE:
                self.report.notes.add(
                    f"{email} ({billed.id}) was taken over, but this database does not know of "
                    "it, and the shop may have charged since. See to it by hand."
                )
            elif not email:
                self._leave(billed, "the customer has no email address that can be used")
            elif billed.paid_until is None:
                self._leave(billed, billed.obstacle or "nothing has been paid for it")
            else:
                self._spool.keep(email, number, billed)

    def _level(self, billed: Billed, link: Link | None, report: Report) -> Level | None:
        """What an earlier run was told holds until the seller says otherwise."""
        told = [name for name in (billed.product, billed.product_name) if self._names.maps(name)]
        if link and (billed.is_over or (link.product == billed.product and not told)):
            return plans.level_of(link.subscription.plan)
        if not told and (known := self._earlier.get(billed.product)):
            return known
        try:
            level = self._names.product(told[0] if told else billed.product_name, Level)
        except ValueError as error:
            report.problems.add(str(error).replace(", or have it made (--create-levels)", ""))
            return None
        if level is None:
            report.notes.add(f"The product “{billed.product_name}” is left out.")
        return level if isinstance(level, Level) else None

    def _entries(self, batch: Sequence[tuple[str, list[tuple[int, Billed]]]]) -> list[_Entry]:
        ids = [billed.id for _, rows in batch for _, billed in rows]
        links = {
            e.stripe_id: e for e in session.scalars(select(Link).where(Link.stripe_id.in_(ids)))
        }
        members = by_folded([email for email, _ in batch])
        entries: list[_Entry] = []
        for email, rows in batch:
            own = [
                _Entry(billed, email, level, links.get(billed.id), members.get(email))
                for _, billed in rows
                if (level := self._level(billed, links.get(billed.id), self.report))
            ]
            billing = [each.level.id for each in own if each.billed.bills_again]
            for entry in own:
                family = plans.family_of(entry.level.id)
                entry.has_rival = sum(level_id in family for level_id in billing) > 1
            entries += own
        return entries

    def _batches(self, stage: str) -> Iterator[list[tuple[str, list[tuple[int, Billed]]]]]:
        done = 0
        for batch in self._spool.batches(BATCH):
            cache.recheck()
            yield batch
            release()
            self._progress(stage, done := done + sum(len(r) for _, r in batch), self.report.rows)

    def _expect(self, entry: _Entry) -> None:
        """Count what a take-over would do with it."""
        billed, report = entry.billed, self.report
        if billed.is_over and not entry.is_ours:
            return
        if not billed.is_over and (why := entry.obstacle()):
            self._leave(billed, why)
        elif terms := (entry.link and billed.is_over and entry.link.terms) or billed.terms:
            report.arrivals.add_renewal(Money(terms.next_total, terms.currency), terms.length)
            report.counts["taken over"] += self._options.take_over or billed.is_over

    def check(self, *, foresee: bool) -> bool:
        """With `foresee`, also say which would be taken over."""
        counts = self.report.counts
        for batch in self._batches("Checking"):
            by_email: dict[str, list[_Entry]] = {}
            for entry in self._entries(batch):
                by_email.setdefault(entry.email, []).append(entry)
                if entry.link is None:
                    counts["subscriptions"] += 1
                elif stripe_links.gains_time(entry.billed, entry.link):
                    counts["subscriptions extended"] += 1
                if foresee:
                    self._expect(entry)
            for email, entries in by_email.items():
                member = entries[0].member
                counts[
                    "members already here" if member and member.activated_at else "new members"
                ] += 1
                if (
                    member
                    and member.activated_at
                    and not member.confirmed_at
                    and not entries[0].link
                ):
                    self.report.notes.add(f"{email}: {planning.UNCONFIRMED}")
                self.report.arrivals.add(filter(None, (each.paid_until for each in entries)))
        return not self.report.problems

    def bring(self) -> None:
        for batch in self._batches("Importing"):
            try:
                self._store(batch)
            except IntegrityError:
                # On PostgreSQL, one of them registered just now.
                self._store(batch)

    def _person(self, entry: _Entry) -> Person:
        source = Source(self._options, Report(), {}, utc=True, by_hand=False)
        person = reading.person(entry.email, [(0, entry.billed.member)], source, self._names)
        person.details["created_at"] = entry.billed.starts
        return person

    def _store(self, batch: Sequence[tuple[str, list[tuple[int, Billed]]]]) -> None:
        with writing():
            new = {e.email: self._person(e) for e in self._entries(batch) if e.link is None}
            changes = planning.plan(list(new.values()), Report(), lock=True)
            storing.store(changes, SYSTEM)
            with group_credits.held_back():
                for entry in self._entries(batch):
                    member = entry.link.subscription.member if entry.link else entry.member
                    assert member is not None
                    with writing(member.id):
                        _follow(entry, member)
                group_credits.skip_joining(change.member_id for change in changes)

    def take(self) -> None:
        done, report = 0, self.report
        for batch in self._spool.batches(BATCH):
            cache.recheck()
            for entry in self._entries(batch):
                link, terms = entry.link, entry.billed.terms
                assert link is not None
                if link.bills and not link.reason:
                    take_over.take(self._billing, link)
                if link.taken_at:
                    own = link.subscription
                    off = (own.coupon and own.coupon.amount) or 0
                    report.counts["taken over"] += 1
                    if own.auto_renew:
                        report.arrivals.add_renewal(
                            Money(own.price - off, own.currency), own.length
                        )
                elif link.reason:
                    self._leave(entry.billed, link.reason)
                elif terms and not entry.billed.is_over:
                    report.notes.add(f"{entry.email} ({link.stripe_id}) has just cancelled.")
                self._progress("Taking over", done := done + 1, report.rows)


def _follow(entry: _Entry, member: Member) -> None:
    billed, link = entry.billed, entry.link
    if link and link.taken_at:
        return
    before = link and (link.paid_until, link.subscription_id)
    if link is None and member.confirmed_at is None:
        ownership.end_unproved_access(member)
    if billed.is_over:
        link = stripe_links.after_cancellation(billed, entry.level, member.id, link)
    else:
        entry.link = link = stripe_links.follow(billed, entry.level, member.id, link)
        link.reason = entry.obstacle()
    if before and before != (link.paid_until, link.subscription_id):
        events.subscriptions_changed.send(member)


def run(options: Options, *, write: bool, progress: Progress) -> Report:
    """Nothing is written, here or at Stripe, if the report has problems."""
    takes = write and options.take_over
    with closing(Spool(Report())) as spool:
        job = _Run(spool, options, progress)
        job.read()
        if job.check(foresee=not takes) and write:
            job.bring()
            if takes:
                job.take()
    if not options.take_over:
        job.report.arrivals.when = " after the take-over"
    if not takes:
        job.report.notes.add(DISCONNECT)
    return job.report
