"""What imports leave behind, and the sheets that wait in the admin."""

from datetime import datetime
from typing import Any

from sqlalchemy.orm import Mapped, mapped_column

from storefront.models.base import NEVER_REUSE_IDS, Base, Big, Blank, Created, Id, MemberId

CHECKING, CHECKED, IMPORTING, DONE = "checking", "checked", "importing", "done"


class ImportMark(Base):
    """Something that an import gave, which no later one gives again, even if it was taken back."""

    __tablename__ = "import_marks"

    member_id: Mapped[MemberId] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)


class ImportedPayment(Base):
    """A payment made in another system. It is history: no order, invoice or report counts it."""

    __tablename__ = "imported_payments"

    id: Mapped[Id]
    member_id: Mapped[MemberId] = mapped_column(index=True)
    system: Mapped[str]
    title: Mapped[Blank]
    gateway: Mapped[Blank]
    transaction: Mapped[Blank] = mapped_column("transaction_id")
    state: Mapped[str]
    currency: Mapped[str]
    tax: Mapped[Big]
    gross: Mapped[Big]
    paid_at: Mapped[datetime | None]


class Upload(Base):
    """A sheet in the instance's `imports` folder, on its way from preview to import."""

    __tablename__ = "import_uploads"
    __table_args__ = NEVER_REUSE_IDS

    id: Mapped[Id]
    name: Mapped[str]
    file: Mapped[str]
    state: Mapped[str]
    options: Mapped[dict[str, Any]]
    report: Mapped[dict[str, Any] | None]
    progress: Mapped[Blank]
    touched_at: Mapped[Created] = mapped_column(index=True)
