"""What `verify` asks of the ledger."""

from collections.abc import Iterator

from sqlalchemy import ColumnElement, case, func, select

from storefront.db import session
from storefront.models.credits import Draw, Grant, LedgerLine
from storefront.services.common.books import check


@check
def _balances_equal_the_ledger() -> Iterator[str]:
    def sums(member: ColumnElement[int], column: ColumnElement[int]) -> dict[int, int]:
        return dict(session.execute(select(member, func.sum(column)).group_by(member)).all())

    held = sums(Grant.member_id.expression, Grant.remaining.expression)
    booked = sums(LedgerLine.member_id.expression, LedgerLine.change.expression)
    for member_id in sorted(held.keys() | booked.keys()):
        if (left := held.get(member_id, 0)) != (total := booked.get(member_id, 0)):
            yield f"Member {member_id} has {left} credits in grants and {total} in the ledger."

    so_far = func.sum(LedgerLine.change).over(
        partition_by=LedgerLine.member_id, order_by=LedgerLine.id
    )
    lines = select(LedgerLine.id, LedgerLine.balance, so_far.label("so_far")).subquery()
    for line in session.execute(select(lines).where(lines.c.balance != lines.c.so_far)):
        yield f"Ledger line {line.id} shows a balance of {line.balance}, not {line.so_far}."


@check
def _draws_explain_the_grants() -> Iterator[str]:
    drawn = select(func.coalesce(func.sum(Draw.credits), 0))
    of_grant = drawn.where(Draw.grant_id == Grant.id).scalar_subquery()
    for grant_id in session.scalars(
        select(Grant.id).where(Grant.amount - of_grant != Grant.remaining)
    ):
        yield f"Grant {grant_id}: its remainder is not its amount less what was drawn."
    of_line = drawn.where(Draw.line_id == LedgerLine.id).scalar_subquery()
    # Any other line that adds credits brings a grant of its own, and draws on none.
    draws = (LedgerLine.change < 0) | (LedgerLine.reason == "refund")
    right = case((draws, -LedgerLine.change), else_=0)
    for line_id in session.scalars(select(LedgerLine.id).where(of_line != right)):
        yield f"Ledger line {line_id}: its draws do not add up to it."
