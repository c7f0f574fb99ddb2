"""Groups of members."""

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from storefront.models.base import NEVER_REUSE_IDS, Base, Cached, Created, Id, MemberId


class Group(Cached, Base):
    __tablename__ = "groups"
    __table_args__ = NEVER_REUSE_IDS

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)
    default: Mapped[bool] = mapped_column("is_default", default=False)


class GroupMember(Base):
    """A member put in a group by hand, or on joining the shop."""

    __tablename__ = "group_members"

    member_id: Mapped[MemberId] = mapped_column(primary_key=True)
    group_id: Mapped[int] = mapped_column(
        ForeignKey("groups.id", ondelete="CASCADE"), primary_key=True, index=True
    )
    joined_at: Mapped[Created]
