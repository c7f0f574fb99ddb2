"""The seller's own checkout fields, and what buyers answered."""

from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from storefront.models.base import NEVER_REUSE_IDS, Base, Blank, Cached, Id, MemberId


class CustomField(Cached, Base):
    __tablename__ = "custom_fields"
    __table_args__ = NEVER_REUSE_IDS

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)
    label: Mapped[str]
    kind: Mapped[str]
    choices: Mapped[list[str]]
    hint: Mapped[Blank]
    required: Mapped[bool]
    product_ids: Mapped[list[int]]
    """Empty for every product."""
    published: Mapped[bool] = mapped_column(default=True)
    position: Mapped[int] = mapped_column(default=0)


class OrderAnswers(Base):
    __tablename__ = "order_answers"

    order_id: Mapped[int] = mapped_column(ForeignKey("orders.id"), primary_key=True)
    member_id: Mapped[MemberId] = mapped_column(index=True)
    answers: Mapped[dict[str, Any]]


class MemberAnswers(Base):
    """The member's latest answer to each field."""

    __tablename__ = "member_answers"

    member_id: Mapped[MemberId] = mapped_column(primary_key=True)
    answers: Mapped[dict[str, Any]]
