"""The record of who changed what."""

from collections.abc import Collection, Mapping
from typing import Any

from storefront.db import session, writing
from storefront.models.audit import AuditEntry
from storefront.models.members import Member

HIDDEN = "(hidden)"


def record(
    actor: Member | None,
    action: str,
    subject: str = "",
    changes: Mapping[str, Any] | None = None,
    *,
    member_id: int | None = None,
) -> None:
    """`member_id` is the member whom it concerns, if any."""
    with writing():
        session.add(
            AuditEntry(
                actor_id=actor.id if actor else None,
                member_id=member_id,
                action=action,
                subject=subject[:300],
                changes=dict(changes) if changes else None,
            )
        )


def differences(
    before: Mapping[str, Any], after: Mapping[str, Any], secrets: Collection[str] = ()
) -> dict[str, list[str]]:
    """Each changed key with its old and new value, except that secrets only show as changed."""

    def shown(key: str, value: object) -> str:
        return HIDDEN if key in secrets else "" if value is None else str(value)[:300]

    return {
        key: [shown(key, before.get(key)), shown(key, value)]
        for key, value in after.items()
        if value != before.get(key) and (value or before.get(key))
    }
