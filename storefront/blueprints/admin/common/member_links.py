"""How lists and pages show a member: a link, an avatar, a search."""

import hashlib
from collections.abc import Callable
from typing import Any

from flask import url_for
from markupsafe import Markup
from sqlalchemy import select

from storefront.blueprints.admin.common.lists import Column, Query
from storefront.blueprints.admin.common.routing import bp
from storefront.blueprints.admin.common.searching import IndexedSearch
from storefront.db import on_sqlite, session
from storefront.models.members import Member
from storefront.services.common.back_office import BackOffice

SHORT = 2000
"""So many rows are sorted by their members in two milliseconds."""
# Rows are filled in with %, which escapes as `format` does, in a third of the time.
_LINK = Markup('<a href="%s">%s</a>')
_AVATAR = Markup('<span class="avatar" data-initials="%s" aria-hidden="true">%s</span>')


def member_url(member_id: int) -> str:
    return url_for("admin.member", member_id=member_id)


@bp.app_template_global()
def member_link(member: Member) -> Markup:
    return _LINK % (member_url(member.id), member.name or member.email)


@bp.app_template_global()
def avatar(member: Member) -> Markup:
    words = (member.name or member.email).split()
    initials = "".join(word[0] for word in words[:1] + words[1:][-1:]).upper()
    picture = Markup()
    if BackOffice.current().gravatar and not member.closed_at:
        # Without a picture Gravatar sends a transparent one, and the initials show through.
        picture = Markup('<img src="https://gravatar.com/avatar/{}?s=96&amp;d=blank" alt="">')
        picture = picture.format(hashlib.sha256(member.email.encode()).hexdigest())
    return _AVATAR % (initials, picture)


def whose(member_id: Any, *more: Any) -> IndexedSearch:
    """A listing's search by name or address, which reads the members and not every row."""
    return IndexedSearch(member_id, Member.email, (Member.name, *more))


def address_column(member_id: Any, member: Callable[[Any], Member]) -> Column:
    """The address of a row's member, by which the list can be sorted."""

    def join(query: Query) -> Query:
        # An inner join lets the database go through the addresses in order until the page is full.
        # SQLite would do so even for a few rows among very many members.
        beyond = select(member_id).offset(SHORT).limit(1)
        short = on_sqlite() and session.scalar(beyond) is None
        return query.join(Member, Member.id == member_id, isouter=short)

    return Column("Member", lambda row: member(row).email, Member.email, join=join)


MEMBER_COLUMNS = (
    Column("Member", lambda row: member_link(row.member), in_csv=False),
    Column("Name", lambda row: row.member.name, on_page=False),
    Column("Email", lambda row: row.member.email, on_page=False),
)
"""For rows with a loaded `member`."""
