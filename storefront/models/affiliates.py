"""Affiliates, the orders that they brought, and what they were paid."""

from decimal import Decimal

from sqlalchemy import CheckConstraint, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from storefront.models.base import NEVER_REUSE_IDS, Base, Big, Blank, Cached, Created, Id, MemberId
from storefront.models.members import Member
from storefront.models.orders import Order


class Affiliate(Cached, Base):
    __tablename__ = "affiliates"
    __table_args__ = NEVER_REUSE_IDS

    id: Mapped[Id]
    member_id: Mapped[MemberId] = mapped_column(unique=True)
    code: Mapped[str] = mapped_column(unique=True)
    percent: Mapped[Decimal]
    active: Mapped[bool] = mapped_column(default=True)

    member: Mapped[Member] = relationship()


class Commission(Base):
    """Also kept, at zero, for a trial or an order in credits: its renewals may be in money."""

    __tablename__ = "commissions"
    __table_args__ = (CheckConstraint("earned BETWEEN 0 AND amount", name="earned"),)

    order_id: Mapped[int] = mapped_column(ForeignKey("orders.id"), primary_key=True)
    affiliate_id: Mapped[int] = mapped_column(ForeignKey("affiliates.id"), index=True)
    percent: Mapped[Decimal]
    currency: Mapped[str]
    amount: Mapped[Big]
    """Fixed when the order is placed."""
    earned: Mapped[Big] = mapped_column(default=0)
    """The part of `amount` that the order's payments and refunds leave."""

    order: Mapped[Order] = relationship()
    affiliate: Mapped[Affiliate] = relationship()


class Payout(Base):
    """Never edited: a payout recorded by mistake is reversed by a negative one."""

    __tablename__ = "payouts"
    __table_args__ = (CheckConstraint("amount <> 0", name="amount"), NEVER_REUSE_IDS)

    id: Mapped[Id]
    affiliate_id: Mapped[int] = mapped_column(ForeignKey("affiliates.id"), index=True)
    key: Mapped[str] = mapped_column(unique=True)
    """Names the form or the reversal that made it, so that neither counts twice."""
    amount: Mapped[Big]
    currency: Mapped[str]
    note: Mapped[Blank]
    created_at: Mapped[Created]
