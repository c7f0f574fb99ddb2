"""What the shop knows of its own health: downtime, broken gateways, and books that differ."""

from datetime import datetime

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from storefront.models.base import NEVER_REUSE_IDS, Base, Blank, Created, Id
from storefront.models.orders import Order


class Checkpoint(Base):
    __tablename__ = "checkpoints"

    name: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[datetime]


class GatewayFault(Base):
    """One kind of dealing with a gateway keeps failing. The row goes when it works again."""

    __tablename__ = "gateway_faults"

    gateway: Mapped[str] = mapped_column(primary_key=True)
    dealing: Mapped[str] = mapped_column(primary_key=True)
    reason: Mapped[str]
    times: Mapped[int]
    first_at: Mapped[datetime]
    last_at: Mapped[datetime]
    alerted_at: Mapped[datetime | None]
    """None while it may still be a passing hiccup."""


class Comparison(Base):
    """The latest comparison of the books with one gateway's records."""

    __tablename__ = "comparisons"

    gateway: Mapped[str] = mapped_column(primary_key=True)
    ran_at: Mapped[datetime]
    since: Mapped[datetime]
    whole_until: Mapped[datetime | None]
    """Every record up to then has been compared."""
    records: Mapped[int] = mapped_column(default=0)
    booked: Mapped[int] = mapped_column(default=0)
    error: Mapped[Blank]


class Difference(Base):
    """Something that the books and a gateway disagree on, and that only a person can settle."""

    __tablename__ = "differences"
    __table_args__ = (UniqueConstraint("gateway", "key"), NEVER_REUSE_IDS)

    id: Mapped[Id]
    gateway: Mapped[str]
    key: Mapped[str]
    order_id: Mapped[int | None] = mapped_column(ForeignKey("orders.id"))
    subscription_id: Mapped[int | None]
    """The one that a lost order bought time for. It is not renewed while this is open."""
    detail: Mapped[str]
    happened_at: Mapped[datetime]
    created_at: Mapped[Created]
    seen_at: Mapped[datetime | None] = mapped_column(index=True)

    order: Mapped[Order | None] = relationship()
