"""Orders, and the money that moved for them."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import CheckConstraint, ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from storefront.models.base import (
    NEVER_REUSE_IDS,
    Base,
    Big,
    Blank,
    Created,
    Id,
    MemberId,
    partial_index,
)
from storefront.models.members import BILLING_FIELDS, Billing, Member
from storefront.models.products import Product
from storefront.rules.money import Money

NEW, PENDING, COMPLETED, CANCELLED, REFUNDED = STATES = (
    "new",
    "pending",
    "completed",
    "cancelled",
    "refunded",
)
OPEN = (NEW, PENDING)
PAID = (COMPLETED, REFUNDED)

# Values of `Order.gateway` that name no gateway.
CREDITS, FREE = "credits", "free"


class Order(Base):
    __tablename__ = "orders"
    __table_args__ = (
        CheckConstraint(f"state IN {STATES}", name="state"),
        CheckConstraint("net + tax = gross", name="lines_add_up"),
        CheckConstraint("net >= 0 AND tax >= 0 AND discount BETWEEN 0 AND price", name="signs"),
        UniqueConstraint("renews_id", "attempt"),
        Index(None, "member_id", "created_at"),
        Index(None, "coupon_id", "state"),
        Index(None, "state", "created_at"),
        Index(None, "gateway", "created_at"),
        Index(None, "product_id", "created_at"),
        Index(None, "gross", "id"),
        Index(None, "title", "id"),
        NEVER_REUSE_IDS,
    )

    id: Mapped[Id]
    reference: Mapped[str] = mapped_column(unique=True)
    submission: Mapped[str | None] = mapped_column(unique=True)
    member_id: Mapped[MemberId]
    product_id: Mapped[int] = mapped_column(ForeignKey("products.id"))
    title: Mapped[str]
    terms: Mapped[dict[str, Any]] = mapped_column(default=dict)
    """What the product promised when it was ordered, such as its length or its credits."""
    state: Mapped[str] = mapped_column(default=NEW)
    cancel_reason: Mapped[Blank]

    # The amounts are all zero on an order paid in credits, so that sums of money stay right.
    currency: Mapped[str]
    price: Mapped[Big]
    discount: Mapped[Big]
    net: Mapped[Big]
    tax_rate: Mapped[Decimal]
    tax: Mapped[Big]
    gross: Mapped[Big]
    includes_tax: Mapped[bool] = mapped_column(default=False)
    credits: Mapped[int] = mapped_column(default=0)
    coupon_id: Mapped[int | None] = mapped_column(ForeignKey("coupons.id"))
    coupon_held_until: Mapped[datetime | None]
    upgrade_id: Mapped[int | None]
    """No foreign key: loading a catalogue replaces the rules, and orders outlive them."""

    buyer: Mapped[dict[str, Any]] = mapped_column(default=dict)
    """Name, address and billing details as they were."""
    vies: Mapped[dict[str, Any] | None]
    guest_password_hash: Mapped[str | None]
    browser: Mapped[str | None] = mapped_column(index=True)
    """Digest of the token in the browser of the guest who placed the order."""
    signs_in: Mapped[bool] = mapped_column(default=False)
    return_to: Mapped[Blank]

    is_trial: Mapped[bool] = mapped_column(default=False)
    auto_renew: Mapped[bool] = mapped_column(default=False)
    replaces_level_id: Mapped[int | None]
    renews_id: Mapped[int | None]
    """The subscription that this order renews automatically."""
    attempt: Mapped[int | None]

    gateway: Mapped[str]
    live: Mapped[bool] = mapped_column(default=True)
    gateway_ref: Mapped[str | None]
    handoff: Mapped[dict[str, Any] | None]
    method_id: Mapped[int | None] = mapped_column(ForeignKey("payment_methods.id"))
    unknown: Mapped[bool] = mapped_column(default=False, index=True)
    """A charge was sent, and no answer has come."""
    check_at: Mapped[datetime | None] = mapped_column(index=True)

    created_at: Mapped[Created] = mapped_column(index=True)
    lapses_at: Mapped[datetime | None] = mapped_column(index=True)
    completed_at: Mapped[datetime | None] = mapped_column(index=True)

    member: Mapped[Member] = relationship()
    product: Mapped[Product] = relationship()
    method: Mapped["PaymentMethod | None"] = relationship()
    payments: Mapped[list["Payment"]] = relationship(order_by="Payment.id", back_populates="order")
    flags: Mapped[list["OrderFlag"]] = relationship(order_by="OrderFlag.id", back_populates="order")

    @property
    def total(self) -> Money:
        return Money(self.gross, self.currency)

    @property
    def discount_from(self) -> str | None:
        return "coupon" if self.coupon_id else "upgrade" if self.upgrade_id else None

    @property
    def billing(self) -> Billing:
        return Billing(*(self.buyer.get(name, "") for name in BILLING_FIELDS))

    @property
    def charged(self) -> int:
        return sum(payment.amount for payment in self.payments if payment.kind == CHARGE)

    @property
    def returned(self) -> int:
        return sum(payment.amount for payment in self.payments if payment.kind != CHARGE)


CHARGE, REFUND, CHARGEBACK = "charge", "refund", "chargeback"


class Payment(Base):
    """Money in or out. Never edited: a correction is a new row."""

    __tablename__ = "payments"
    __table_args__ = (
        UniqueConstraint("gateway", "kind", "transaction_id"),
        CheckConstraint("amount > 0", name="amount"),
        partial_index("ix_payments_returned", "kind <> 'charge'", "created_at"),
        NEVER_REUSE_IDS,
    )

    id: Mapped[Id]
    order_id: Mapped[int] = mapped_column(ForeignKey("orders.id"), index=True)
    kind: Mapped[str]
    gateway: Mapped[str]
    transaction_id: Mapped[str]
    amount: Mapped[Big]
    currency: Mapped[str]
    created_at: Mapped[Created] = mapped_column(index=True)

    order: Mapped[Order] = relationship(back_populates="payments")


class RefundRequest(Base):
    """A refund asked of a gateway, written down first so that a lost answer can be asked for."""

    __tablename__ = "refund_requests"

    id: Mapped[Id]
    order_id: Mapped[int] = mapped_column(ForeignKey("orders.id"), index=True)
    key: Mapped[str] = mapped_column(unique=True)
    transaction_id: Mapped[str]
    amount: Mapped[Big]
    error: Mapped[Blank]
    created_at: Mapped[Created]
    check_at: Mapped[datetime | None] = mapped_column(index=True)
    """None once the gateway has answered, either way."""
    gateway_ref: Mapped[str | None]
    """The gateway's id for the refund, once a report has been matched with this request."""

    order: Mapped[Order] = relationship()


class PaymentMethod(Base):
    """A gateway's token for a saved card or account. Card details never reach the shop."""

    __tablename__ = "payment_methods"
    __table_args__ = (UniqueConstraint("member_id", "gateway", "token"), NEVER_REUSE_IDS)

    id: Mapped[Id]
    member_id: Mapped[MemberId]
    gateway: Mapped[str]
    token: Mapped[str]
    label: Mapped[str]
    live: Mapped[bool]
    created_at: Mapped[Created]
    removed_at: Mapped[datetime | None]


class OrderFlag(Base):
    """Something about an order that an administrator should look at."""

    __tablename__ = "order_flags"
    __table_args__ = (UniqueConstraint("order_id", "kind"),)

    id: Mapped[Id]
    order_id: Mapped[int] = mapped_column(ForeignKey("orders.id"))
    kind: Mapped[str]
    detail: Mapped[str]
    created_at: Mapped[Created]
    seen_at: Mapped[datetime | None] = mapped_column(index=True)

    order: Mapped[Order] = relationship(back_populates="flags")


class GatewayReport(Base):
    """The log of what gateways said, and what the shop did about it."""

    __tablename__ = "gateway_reports"

    id: Mapped[Id]
    gateway: Mapped[str]
    order_id: Mapped[int | None] = mapped_column(ForeignKey("orders.id"), index=True)
    kind: Mapped[str]
    outcome: Mapped[str]
    """`applied`, `ignored` or `refused`."""
    detail: Mapped[Blank]
    created_at: Mapped[Created] = mapped_column(index=True)

    order: Mapped[Order | None] = relationship()
