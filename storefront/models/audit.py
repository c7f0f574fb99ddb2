"""Who changed what."""

from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from storefront.models.base import Base, Blank, Created, Id
from storefront.models.members import Member


class AuditEntry(Base):
    __tablename__ = "audit_log"

    id: Mapped[Id]
    actor_id: Mapped[int | None] = mapped_column(ForeignKey("members.id"), index=True)
    member_id: Mapped[int | None] = mapped_column(ForeignKey("members.id"), index=True)
    """The member whom the entry is about, so that closing the account can clear it."""
    action: Mapped[str]
    subject: Mapped[Blank]
    changes: Mapped[dict[str, Any] | None]
    created_at: Mapped[Created] = mapped_column(index=True)

    actor: Mapped[Member | None] = relationship(foreign_keys=actor_id)
    member: Mapped[Member | None] = relationship(foreign_keys=member_id)
