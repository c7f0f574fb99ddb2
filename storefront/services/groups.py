"""Who is in which group."""

from collections.abc import Iterable

from sqlalchemy import delete, select

from storefront.db import insert_once, session, writing
from storefront.errors import NotFound
from storefront.models.groups import Group, GroupMember
from storefront.models.members import Member
from storefront.services import events
from storefront.services.cache import cached, detached


@cached
def every() -> dict[int, Group]:
    return {group.id: group for group in detached(select(Group).order_by(Group.name))}


def named(name: str) -> Group:
    for group in every().values():
        if group.name.casefold() == name.strip().casefold():
            return group
    raise NotFound(f"There is no group “{name}”.", "groups")


def by_hand(member_id: int) -> set[int]:
    return set(session.scalars(select(GroupMember.group_id).filter_by(member_id=member_id)))


def of(member_id: int) -> list[Group]:
    """The groups that the member is in now."""
    ids = by_hand(member_id)
    return [group for group in every().values() if group.id in ids]


def set_by_hand(member: Member, group_ids: Iterable[int]) -> None:
    wanted = set(group_ids)
    with writing(member.id):
        if wanted == by_hand(member.id):
            return
        left = (GroupMember.member_id == member.id, GroupMember.group_id.not_in(wanted))
        session.execute(delete(GroupMember).where(*left))
        for group_id in wanted:
            insert_once(GroupMember, member_id=member.id, group_id=group_id)
        events.groups_changed.send(member)


def join(member: Member, names: Iterable[str]) -> None:
    with writing(member.id):
        set_by_hand(member, by_hand(member.id) | {named(name).id for name in names})


@events.member_activated.connect
def _join_default_groups(member: Member) -> None:
    if names := [group.name for group in every().values() if group.default]:
        join(member, names)
