"""Cancellations and withdrawals: what came, what is due, and refunding it."""

from collections.abc import Iterator

from flask import redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from pydantic import Field
from sqlalchemy import func, select

from storefront.blueprints.admin.common.editing import action_page
from storefront.blueprints.admin.common.lists import Badge, Column, Filter, Listing
from storefront.blueprints.admin.common.routing import (
    Concern,
    concerns,
    found,
    log,
    reporting,
    route,
)
from storefront.db import session, writing
from storefront.models.buyer_rights import Outcome, Statement, StatementKind
from storefront.models.orders import Order
from storefront.rules import periods as calendar
from storefront.rules.counting import counted
from storefront.services.common import legal
from storefront.services.common.fields import Email, Line, Schema
from storefront.services.common.seller import Seller
from storefront.services.common.settings import General
from storefront.services.rights import (
    cancellations,
    consent,
    months_notice,
    refunding,
    statements,
    withdrawals,
)
from storefront.web import slots

OUTCOMES = {
    Outcome.RECEIVED: Badge("Not carried out", "bad"),
    Outcome.UNMATCHED: Badge("Matches nothing", "warn"),
    Outcome.OVER_LIMIT: Badge("Over the limit", "warn"),
    Outcome.CONFIRMED: Badge("Confirmed", "good"),
    Outcome.UNDONE: Badge("Undone"),
}
_OPEN = Statement.settled_at.is_(None)
_STRAY = Statement.outcome.in_((Outcome.UNMATCHED, Outcome.OVER_LIMIT))

LISTING = Listing(
    "Cancellations and withdrawals",
    lambda: select(Statement).order_by(Statement.received_at.desc(), Statement.id.desc()),
    [
        Column("Received", lambda each: each.received_at, Statement.received_at),
        Column("Kind", lambda each: each.kind.capitalize()),
        Column("Name", lambda each: each.name),
        Column("Email", lambda each: each.email),
        Column("Contract", lambda each: each.contract, on_page=False),
        Column("Reason", lambda each: each.reason, on_page=False),
        Column("To end on", lambda each: each.end_on, on_page=False),
        Column("Outcome", lambda each: OUTCOMES[each.outcome]),
        Column("Needs you", lambda each: each.settled_at is None),
    ],
    "What buyers send through /cancel and /withdraw appears here. "
    "Switch the forms on under Settings, Buyers' rights.",
    link=lambda each: url_for(".statement", statement_id=each.id),
    search=[Statement.email, Statement.name, Statement.contract],
    filters=[
        Filter(
            "kind",
            "Kind",
            lambda: [(k, k.capitalize()) for k in StatementKind],
            Statement.kind.__eq__,
        ),
        Filter(
            "outcome",
            "Outcome",
            lambda: [(k, v.text) for k, v in OUTCOMES.items()],
            Statement.outcome.__eq__,
        ),
        Filter("open", "Needs you", lambda: [("yes", "Yes")], lambda _yes: _OPEN),
    ],
    dates=Statement.received_at,
)


@route("/statements", get="access", menu=("Sales", "Cancellations", 37))
def statement_list() -> ResponseReturnValue:
    strays = session.execute(
        select(func.count(), func.max(Statement.id)).where(_OPEN, _STRAY)
    ).one()
    return LISTING.respond("admin/rights/statements.html", strays=strays[0], newest=strays[1])


@route("/statements/dismiss", post="change_state")
def statements_dismiss() -> ResponseReturnValue:
    newest = min(abs(request.form.get("newest", 0, int)), 2**31 - 1)
    with reporting("Marked as dealt with."), writing():
        statements.settle(_STRAY, Statement.id <= newest)
        log("Dismissed the statements that were not carried out")
    return redirect(url_for(".statement_list"))


@route("/statements/<int:statement_id>", get="access", name="statement")
def statement_page(statement_id: int) -> str:
    statement = found(Statement, statement_id)
    order = statement.order
    return render_template(
        "admin/rights/statement.html",
        title=statement.kind.capitalize(),
        statement=statement,
        outcome=OUTCOMES[statement.outcome],
        content=statements.content(statement),
        waiting=statements.is_waiting(statement),
        last_day=order
        and calendar.start_of_day(withdrawals.last_day(order), General.current().zone),
        in_time=order and withdrawals.in_time(statement, order),
        verdict=order and withdrawals.verdict(statement),
        due=months_notice.due(statement),
        due_text=refunding.text,
    )


def _log(action: str, statement: Statement) -> None:
    log(action, f"{statement.kind.capitalize()} {statement.id}", member_id=statement.member_id)


def _is_withdrawal(statement: Statement) -> bool:
    return statement.kind == StatementKind.WITHDRAWAL


@route("/statements/<int:statement_id>/refund", post="change_state")
def statement_refund(statement_id: int) -> ResponseReturnValue:
    statement = found(Statement, statement_id)
    # Logged first, because money may move even if this request never ends.
    _log("Asked to refund what is due", statement)
    with reporting("Done. Any refund shows on its order's page."):
        (withdrawals if _is_withdrawal(statement) else months_notice).refund(statement)
    return redirect(url_for(".statement", statement_id=statement_id))


@route("/statements/<int:statement_id>/seen", post="change_state")
def statement_seen(statement_id: int) -> ResponseReturnValue:
    statement = found(Statement, statement_id)
    with reporting("Marked as dealt with."), writing():
        statements.settle(Statement.id == statement_id)
        _log("Marked as dealt with", statement)
    return redirect(url_for(".statement", statement_id=statement_id))


class Meant(Schema):
    member: Email = Field(title="The member's email address")
    contract: Line = Field(
        "",
        title="Order reference or level",
        description="A withdrawal needs the reference. An empty cancellation ends all.",
    )


@route("/statements/<int:statement_id>/assign", get="change_state", post="change_state")
def statement_assign(statement_id: int) -> ResponseReturnValue:
    statement = found(Statement, statement_id)
    topic = withdrawals if _is_withdrawal(statement) else cancellations

    def assign(meant: Meant) -> str:
        statements.carry_out(statement, topic.carry_out, meant.member, meant.contract)
        _log("Carried out a statement", statement)
        return "Carried out, and confirmed to the member by mail."

    return action_page(
        f"Carry out this {statement.kind}",
        Meant,
        assign,
        back=url_for(".statement", statement_id=statement_id),
        button="Carry it out",
        first={"member": statement.email, "contract": statement.contract[:200]},
        intro="Say whom and what the sender meant. No money moves.",
    )


@slots.fills("admin.order")
def _on_the_order(order: Order) -> str | None:
    sent = session.scalars(select(Statement).filter_by(order_id=order.id)).all()
    if not (sent or order.consent or order.card_country or order.proxy_country):
        return None
    return render_template("admin/rights/order.html", order=order, statements=sent)


@concerns
def _waiting() -> Iterator[Concern]:
    if count := session.scalar(select(func.count()).select_from(Statement).where(_OPEN)):
        what = counted(
            count, "cancellation or withdrawal needs", "cancellations or withdrawals need"
        )
        yield Concern(f"{what} you", "admin.statement_list", {"open": "yes"})


@concerns
def _set_up() -> Iterator[Concern]:
    settings = legal.Legal.current()
    for key in legal.PAGE_KEYS:
        if (slug := getattr(settings, key)) and key not in consent.pages():
            text = f"The legal page “{slug}” is missing or not open to all, so it is not linked."
            yield Concern(text, "admin.settings_section", {"slug": settings.slug})
    if legal.follows("eu") and not Seller.current().seller_country:
        text = "Give your country, or guests may see prices without VAT."
        yield Concern(text, "admin.settings_section", {"slug": Seller.slug})
