"""What buyers have declared, and the texts that they agreed to."""

from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from storefront.models.base import (
    NEVER_REUSE_IDS,
    Base,
    Blank,
    Created,
    EnumText,
    Id,
    Value,
    partial_index,
)
from storefront.models.members import Member
from storefront.models.orders import Order


class PageVersion(Base):
    """A legal page as it read when an order was placed. Never edited."""

    __tablename__ = "page_versions"

    digest: Mapped[str] = mapped_column(primary_key=True)
    title: Mapped[str]
    body: Mapped[str]
    created_at: Mapped[Created]


class StatementKind(StrEnum):
    CANCELLATION = "cancellation"
    WITHDRAWAL = "withdrawal"


class Outcome(StrEnum):
    RECEIVED = "received"
    """Stored, and not carried out: it stays so if the shop fails in between."""
    UNMATCHED = "unmatched"
    OVER_LIMIT = "over_limit"
    CONFIRMED = "confirmed"
    UNDONE = "undone"


@dataclass(frozen=True)
class Ending:
    """What a cancellation did to one subscription."""

    subscription_id: int
    title: str
    ends: datetime | None
    was_renewing: bool
    early: bool
    """It ends within a paid term, whose rest is to be refunded."""
    billed_by: str = ""
    """Another system still bills it, and must be stopped by hand."""


@dataclass(frozen=True)
class UnpaidEnding:
    """What it did to a purchase whose money was still on its way."""

    order_id: int
    title: str
    was_renewing: bool
    renews_until: datetime | None = None
    """The date asked for. Once the money arrives, an `Ending` takes the place of this."""


@dataclass(frozen=True)
class Endings:
    each: tuple[Ending, ...]
    unpaid: tuple[UnpaidEnding, ...] = ()

    @property
    def stop_a_renewal(self) -> bool:
        return any(e.was_renewing for e in self.each) or any(e.was_renewing for e in self.unpaid)


class Statement(Base):
    """A cancellation or a withdrawal from a public form. What was typed is never edited."""

    __tablename__ = "statements"
    __table_args__ = (
        partial_index("ix_statements_open", "settled_at IS NULL", "received_at"),
        NEVER_REUSE_IDS,
    )

    id: Mapped[Id]
    token: Mapped[str] = mapped_column(unique=True)
    """Opens the sender's copy, which tells nothing but what they typed."""
    submission: Mapped[str | None] = mapped_column(unique=True)
    kind: Mapped[StatementKind] = mapped_column(EnumText(StatementKind))
    received_at: Mapped[Created] = mapped_column(index=True)

    name: Mapped[str]
    email: Mapped[str] = mapped_column(index=True)
    contract: Mapped[Blank]
    """The buyer's words for it, or an order's reference."""
    for_cause: Mapped[bool] = mapped_column(default=False)
    reason: Mapped[Blank]
    end_on: Mapped[date | None]
    """None: as early as possible."""

    outcome: Mapped[Outcome] = mapped_column(EnumText(Outcome), default=Outcome.RECEIVED)
    member_id: Mapped[int | None] = mapped_column(ForeignKey("members.id"), index=True)
    order_id: Mapped[int | None] = mapped_column(ForeignKey("orders.id"), index=True)
    endings: Mapped[Endings | None] = mapped_column(Value(Endings))
    settled_at: Mapped[datetime | None]
    """None while staff have something to do."""

    member: Mapped[Member | None] = relationship()
    order: Mapped[Order | None] = relationship()
