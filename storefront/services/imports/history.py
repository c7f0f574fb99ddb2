"""Payments that were made before the move to this shop."""

from typing import Any

from sqlalchemy import delete, select

from storefront.db import session
from storefront.models.imports import ImportedPayment, ImportMark
from storefront.models.members import Member
from storefront.rules.money import Money
from storefront.services import events


def payments(member_id: int) -> list[ImportedPayment]:
    """Newest first."""
    newest = (ImportedPayment.paid_at.desc().nulls_last(), ImportedPayment.id.desc())
    query = select(ImportedPayment).filter_by(member_id=member_id).order_by(*newest)
    return list(session.scalars(query))


@events.member_exporting.connect
def _export(member: Member, data: dict[str, Any]) -> None:
    data["imported_payments"] = [
        {name: getattr(each, name) for name in ("paid_at", "title", "state", "transaction")}
        | {"amount": str(Money(each.gross, each.currency)), "currency": each.currency}
        for each in payments(member.id)
    ]


@events.member_closing.connect
def _forget(member: Member) -> None:
    # The books of these sales are the old system's, so nothing obliges this shop to keep them.
    for model in (ImportedPayment, ImportMark):
        session.execute(delete(model).filter_by(member_id=member.id))
