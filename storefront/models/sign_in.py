"""Ways to prove who one is, beside the password."""

from datetime import datetime

from sqlalchemy.orm import Mapped, mapped_column

from storefront.models.base import Base, Big, Created, MemberId


class Authenticator(Base):
    """A member's TOTP app."""

    __tablename__ = "authenticators"

    member_id: Mapped[MemberId] = mapped_column(primary_key=True)
    secret: Mapped[str]
    """Encrypted."""
    last_step: Mapped[Big]
    """The half minute of the last code taken. Neither it nor an earlier one is taken again."""
    recovery_digests: Mapped[list[str]]
    created_at: Mapped[Created]


class LoginCode(Base):
    """The code last mailed to a member. A new one replaces it."""

    __tablename__ = "login_codes"

    member_id: Mapped[MemberId] = mapped_column(primary_key=True)
    digest: Mapped[str]
    tries_left: Mapped[int]
    expires_at: Mapped[datetime]
