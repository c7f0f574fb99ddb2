"""The list of members, and what is done to a selection of them."""

from collections.abc import Iterator

from flask import flash, redirect, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import ColumnElement, func, select

from storefront.blueprints.admin.common.counts import counter
from storefront.blueprints.admin.common.lists import Badge, Column, Filter, Listing, Query
from storefront.blueprints.admin.common.member_links import avatar, member_url, whose
from storefront.blueprints.admin.common.routing import Concern, concerns, may, route
from storefront.blueprints.admin.common.searching import among
from storefront.blueprints.admin.credits.transactions import adjustment_page
from storefront.clock import now
from storefront.db import session
from storefront.models.credits import Grant
from storefront.models.groups import GroupMember
from storefront.models.members import BILLING_FIELDS, Member
from storefront.models.products import Level
from storefront.models.subscriptions import Period
from storefront.services.catalog.products import choices, referred
from storefront.services.credits.adjustments import MOST_MEMBERS
from storefront.services.memberships import access, groups
from storefront.services.people.members import with_twins

_PERSON = Markup('<span class="person">%s<span>%s <small>%s</small></span></span>')
_OPEN = Member.closed_at.is_(None)
_STATUSES: dict[str, ColumnElement[bool]] = {
    "active": _OPEN & Member.activated_at.is_not(None) & Member.blocked_at.is_(None),
    "unconfirmed": _OPEN & Member.activated_at.is_not(None) & Member.confirmed_at.is_(None),
    "guest": _OPEN & Member.activated_at.is_(None),
    "staff": Member.role_id.is_not(None),
    "blocked": _OPEN & Member.blocked_at.is_not(None),
    "closed": ~_OPEN,
    "lookalike": Member.id.in_(with_twins()),
}


def status(member: Member) -> Badge:
    if member.closed_at:
        return Badge("Closed")
    if member.blocked_at:
        return Badge("Blocked", "bad")
    if member.activated_at is None:
        return Badge("Guest")
    if member.role_id:
        return Badge("Staff", "accent")
    return Badge("Active", "good") if member.confirmed_at else Badge("Unconfirmed", "warn")


def _query() -> Query:
    unexpired = Grant.expires_at.is_(None) | (Grant.expires_at > now())
    balance = select(func.coalesce(func.sum(Grant.remaining), 0)).where(
        Grant.member_id == Member.id, Grant.remaining > 0, unexpired
    )
    levels = (
        select(func.aggregate_strings(Level.title, "\n"))
        .join_from(Period, Period.level)
        .where(Period.member_id == Member.id, access.active_at(now()))
    )
    query = select(
        Member, balance.scalar_subquery().label("balance"), levels.scalar_subquery().label("levels")
    )
    return query.order_by(Member.created_at.desc(), Member.id.desc())


def _holds(slug: str) -> ColumnElement[bool]:
    holders = select(Period.member_id).filter_by(level_id=referred(Level, slug, "level").id)
    # Newest first, since those are the likeliest to be running.
    running = holders.where(access.active_at(now())).order_by(Period.starts.desc())
    return among(Member.id, running)


def _is_in_group(group_id: str) -> ColumnElement[bool]:
    return among(Member.id, select(GroupMember.member_id).filter_by(group_id=int(group_id)))


def _person(member: Member) -> Markup:
    return _PERSON % (avatar(member), member.name, member.email)


def _exported(name: str) -> Column:
    label = name.replace("_", " ").capitalize().replace("Vat", "VAT")
    return Column(label, lambda row: getattr(row.Member, name), on_page=False)


LISTING = Listing(
    "Members",
    _query,
    [
        Column("Member", lambda row: _person(row.Member), Member.email, in_csv=False),
        *map(_exported, ("name", "email")),
        Column("Levels", lambda row: ", ".join(sorted({*(row.levels or "").split("\n")}))),
        Column("Status", lambda row: status(row.Member)),
        Column("Joined", lambda row: row.Member.created_at, Member.created_at),
        Column("Credits", lambda row: row.balance, numeric=True),
        *map(_exported, BILLING_FIELDS),
    ],
    "Members appear here when they register or buy.",
    link=lambda row: member_url(row.Member.id),
    search=[whose(Member.id, Member.business_name, Member.vat_number)],
    filters=[
        Filter("level", "Holds", lambda: choices(Level), _holds),
        Filter(
            "group",
            "Put in group",
            lambda: [(str(group.id), group.name) for group in groups.every().values()],
            _is_in_group,
        ),
        Filter(
            "status", "Status", lambda: [(s, s.title()) for s in _STATUSES], _STATUSES.__getitem__
        ),
    ],
    dates=Member.created_at,
)


@route("/members", get="access", name="members", menu=("Sales", "Members", 20))
def member_list() -> ResponseReturnValue:
    return LISTING.respond(
        "admin/members.html",
        buttons=[("New member", url_for(".member_new"))] if may("create") else [],
        pick=may("edit") and (lambda row: (row.Member.id, row.Member.email)),
        slot_name="admin.members",
    )


_count_lookalikes = counter(with_twins().subquery())


@concerns
def _lookalikes() -> Iterator[Concern]:
    if count := _count_lookalikes():
        text = f"{count} accounts have an address that is another's, in different letter forms"
        yield Concern(text, "admin.members", {"status": "lookalike"})


def _selection() -> list[Member]:
    """Once the form is shown it names its members, so that nobody joins the selection unseen."""
    if request.method == "GET" and "matching" in request.args:
        query = LISTING.selected().with_only_columns(Member).where(_OPEN)
    else:
        posted = request.form.get("members", "").split()
        named = (posted or request.args.getlist("pick"))[: MOST_MEMBERS + 1]
        ids = [int(each) for each in named if each.isdecimal() and len(each) < 10]
        query = select(Member).where(Member.id.in_(ids)).order_by(Member.id)
    return list(session.scalars(query.limit(MOST_MEMBERS + 1)))


@route("/members/credits", get="edit", post="edit")
def members_credits() -> ResponseReturnValue:
    chosen = _selection()
    if not 0 < len(chosen) <= MOST_MEMBERS:
        flash(f"Select from 1 to {MOST_MEMBERS} members.", "error")
        return redirect(url_for(".members"))
    return adjustment_page(chosen, url_for(".members"))
