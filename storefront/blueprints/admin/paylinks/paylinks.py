"""Offers for paid links, and who has unlocked what."""

from flask import render_template, url_for
from flask.typing import ResponseReturnValue
from markupsafe import escape
from sqlalchemy import ColumnElement, Select, select
from sqlalchemy.orm import selectinload

from storefront.blueprints.admin.common.catalog_screens import PUBLISHED, add_screens
from storefront.blueprints.admin.common.lists import Badge, Column, Filter, Listing
from storefront.blueprints.admin.common.member_links import address_column, whose
from storefront.blueprints.admin.common.routing import route
from storefront.blueprints.admin.common.searching import IndexedSearch, Repeated
from storefront.clock import now
from storefront.config import config
from storefront.db import session
from storefront.models.members import Member
from storefront.models.orders import Order
from storefront.models.paylinks import Offer, Unlock
from storefront.rules import addresses
from storefront.rules.content.link_markup import is_donation
from storefront.rules.money import Money
from storefront.services.common.settings import General
from storefront.services.orders import orders, products
from storefront.services.paylinks import paylinks, unlocks
from storefront.web import slots

_ON_MEMBER_PAGE = 10


def _opens(key: str, appendable: bool) -> str:
    return "Nothing (a donation)" if is_donation(key) else key + ("…" if appendable else "")


add_screens(
    "paylinks",
    title="Paid links",
    singular="offer",
    menu=("Catalogue", 22),
    columns=[
        Column("Title", lambda offer: offer.title, Offer.title),
        Column("Opens", lambda offer: _opens(offer.unlock, offer.appendable), Offer.unlock),
        Column("For", lambda offer: None if offer.donation else offer.duration),
        Column("Price", lambda o: paylinks.price_text(o) or Badge("No way to pay", "bad")),
        PUBLISHED,
    ],
    empty="Charge for any URL on your site. Add an offer here, mark up a link in a page, "
    "or run “storefront paylinks scan” on your site's folder.",
    label=lambda offer: offer.title,
    search=[Offer.title, Offer.unlock],
    without=("markup_source", "markup_terms"),
    ordered=False,
)


@slots.fills("admin.paylinks.edit")
def _markup(offer: Offer) -> str:
    money = Money(offer.price, General.current().currency)
    seconds = int(offer.duration.nominal.total_seconds())
    duration = str(offer.duration) if seconds % 60 or offer.duration.by_calendar else seconds // 60
    attributes = {
        "href": offer.href or (offer.unlock if addresses.is_url(offer.unlock) else "#"),
        "unlock": "none" if offer.donation else offer.unlock,
        "appendable": "true" if offer.appendable else None,
        "price": f"{offer.credit_price} credit{'s' * (offer.credit_price != 1)}"
        if offer.credit_price
        else f"{money} {money.currency}",
        "duration": None if offer.duration.forever else duration,
    }
    spelled = "".join(f' {name}="{escape(value)}"' for name, value in attributes.items() if value)
    return render_template(
        "admin/paylink_markup.html",
        offer=offer,
        link=f"<a{spelled}>{escape(offer.title)}</a>",
        script=config().url("/paylink.js"),
        credits_only=bool(offer.price and not products.takes_money(offer)),
        price=(not offer.credit_price and paylinks.really_paid(offer.price))
        or paylinks.price_text(offer),
    )


def _state(unlock: Unlock) -> Badge:
    if unlock.revoked_at:
        return Badge("Refunded")
    if is_donation(unlock.target):
        return Badge("Given", "good")
    return Badge("Active", "good") if unlocks.is_live(unlock) else Badge("Ended")


def _in_state(state: str) -> ColumnElement[bool]:
    kept = Unlock.revoked_at.is_(None)
    return {
        "active": kept & (Unlock.ends.is_(None) | (Unlock.ends > now())) & unlocks.OPENS_SOMETHING,
        "ended": kept & (Unlock.ends <= now()),
        "refunded": ~kept,
    }[state]


def _query() -> Select[Unlock]:
    loaded = selectinload(Unlock.order).joinedload(Order.member, innerjoin=True)
    return select(Unlock).options(loaded).order_by(Unlock.id.desc())


UNLOCKS = Listing(
    "Unlocks",
    _query,
    [
        Column("Order", lambda unlock: unlock.order.reference),
        address_column(Unlock.member_id, lambda unlock: unlock.order.member),
        Column("Opens", lambda unlock: _opens(unlock.target, unlock.appendable), Unlock.target),
        Column("Bought", lambda unlock: unlock.created_at, Unlock.id),
        Column("Ends", lambda unlock: unlock.ends, Unlock.ends),
        Column("Status", _state),
    ],
    "Nobody has paid for a link yet.",
    link=lambda unlock: url_for("admin.order", order_id=unlock.order_id),
    search=[
        whose(Unlock.member_id),
        Repeated(Unlock.target),
        IndexedSearch(Unlock.order_id, Order.reference, as_stored=orders.as_reference),
    ],
    filters=[
        Filter(
            "state",
            "Status",
            lambda: [(state, state.title()) for state in ("active", "ended", "refunded")],
            _in_state,
        )
    ],
    dates=Unlock.created_at,
    member=Unlock.member_id,
)


@route("/unlocks", get="access", menu=("Sales", "Unlocks", 65))
def unlock_list() -> ResponseReturnValue:
    return UNLOCKS.respond()


@slots.fills("admin.member")
def _of_member(member: Member) -> str | None:
    query = _query().where(Unlock.member_id == member.id).limit(_ON_MEMBER_PAGE)
    if not (rows := session.scalars(query).all()):
        return None
    return render_template("admin/member_unlocks.html", listing=UNLOCKS, rows=rows, member=member)
