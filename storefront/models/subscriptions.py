"""Subscriptions: one row for each period in which a member holds a level."""

from datetime import datetime

from sqlalchemy import CheckConstraint, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from storefront.models.base import NEVER_REUSE_IDS, Base, Big, Created, Id, MemberId, partial_index
from storefront.models.members import Member
from storefront.models.orders import Order, PaymentMethod
from storefront.models.products import Level
from storefront.rules.periods import Duration


class Subscription(Base):
    __tablename__ = "subscriptions"
    __table_args__ = (
        CheckConstraint("ends IS NULL OR ends > starts", name="period"),
        Index(None, "member_id", "level_id"),
        Index(None, "level_id", "starts"),
        partial_index("ix_subscriptions_failing", "failed_at IS NOT NULL", "starts"),
        partial_index("ix_subscriptions_revoked", "revoked_at IS NOT NULL", "starts"),
        # These two hold all that the dashboard reads of the running periods.
        Index("ix_subscriptions_held", "ends", "starts", "revoked_at", "auto_renew", "member_id"),
        partial_index(
            "ix_subscriptions_recurring",
            "method_id IS NOT NULL",
            *("currency", "auto_renew", "is_trial", "length", "ends", "list_price", "method_id"),
        ),
        partial_index("uq_subscriptions_trial", "is_trial", "member_id", "level_id", unique=True),
        NEVER_REUSE_IDS,
    )

    id: Mapped[Id]
    member_id: Mapped[MemberId]
    level_id: Mapped[int] = mapped_column(ForeignKey("products.id"))
    order_id: Mapped[int | None] = mapped_column(ForeignKey("orders.id"), unique=True)
    starts: Mapped[datetime] = mapped_column(index=True)
    ends: Mapped[datetime | None]
    anchor_day: Mapped[int | None]
    is_trial: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[Created]
    revoked_at: Mapped[datetime | None]

    # What a renewal buys and costs: the terms that the member subscribed on.
    length: Mapped[Duration]
    currency: Mapped[str]
    list_price: Mapped[Big]
    list_credits: Mapped[int | None]
    next_price: Mapped[Big | None]
    next_currency: Mapped[str | None]
    next_credits: Mapped[int | None]
    next_price_at: Mapped[datetime | None]

    auto_renew: Mapped[bool] = mapped_column(default=False)
    method_id: Mapped[int | None] = mapped_column(ForeignKey("payment_methods.id"))
    """The saved method that pays for renewals; without one, credits do."""
    failed_at: Mapped[datetime | None]
    """When renewal first failed."""
    reminded_at: Mapped[datetime | None]

    # When each sweep next has work here; None when it has none. Access never depends on these.
    start_due: Mapped[datetime | None] = mapped_column(index=True)
    remind_due: Mapped[datetime | None] = mapped_column(index=True)
    renew_due: Mapped[datetime | None] = mapped_column(index=True)
    end_due: Mapped[datetime | None] = mapped_column(index=True)

    member: Mapped[Member] = relationship()
    level: Mapped[Level] = relationship()
    order: Mapped[Order | None] = relationship()
    method: Mapped[PaymentMethod | None] = relationship()
