"""What the shop asks of a gateway, and what a gateway may answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar

from storefront.rules.money import Money


class GatewayError(Exception):
    """The gateway said no, so it is certain that nothing happened."""


class NoAnswer(Exception):
    """The call may or may not have taken effect. Never treat this as a decline."""


class NotGenuine(Exception):
    """A report that did not come from the gateway."""


class Kind(StrEnum):
    PENDING = "pending"
    PAID = "paid"
    SAVED = "saved"
    """A payment method was saved without a charge, as for a trial."""
    FAILED = "failed"
    CANCELLED = "cancelled"
    REFUNDED = "refunded"
    CHARGEBACK = "chargeback"


@dataclass(frozen=True)
class SavedMethod:
    token: str
    label: str


@dataclass(frozen=True)
class Sale:
    """An order as a gateway sees it. `reference` doubles as the idempotency key."""

    reference: str
    title: str
    amount: Money
    buyer: Mapping[str, str]
    return_url: str
    cancel_url: str
    report_url: str
    save_method: bool = False
    method_token: str | None = None
    gateway_ref: str | None = None


@dataclass(frozen=True)
class Handoff:
    """Where the buyer goes to pay: by GET, or by POST if there are `fields`."""

    url: str
    gateway_ref: str | None = None
    fields: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Report:
    """One verified fact. `amount` is what this transaction moved, never a running total."""

    kind: Kind
    reference: str
    live: bool
    transaction_id: str = ""
    amount: Money | None = None
    method: SavedMethod | None = None
    detail: str = ""


@dataclass(frozen=True)
class Inbound:
    """A request to the callback URL. Header names are in lower case."""

    body: bytes
    headers: Mapping[str, str]
    query: Mapping[str, str]


GATEWAYS: dict[str, type["Gateway"]] = {}


class Gateway:
    """Subclasses that set `name` are offered to the seller."""

    name: ClassVar[str]
    default_title: ClassVar[str]
    hosted: ClassVar[bool] = True
    """False where the buyer pays outside the shop and an administrator confirms it."""
    saves_methods: ClassVar[bool] = False
    refunds: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            GATEWAYS[cls.name] = cls

    def __init__(self, options: Mapping[str, str]) -> None:
        self.options = options

    @property
    def title(self) -> str:
        return self.options.get("title") or self.default_title

    @property
    def live(self) -> bool:
        return True

    @property
    def ready(self) -> bool:
        """Whether it has what it needs to work."""
        return True

    def accepts(self, amount: Money) -> bool:
        return True

    def start(self, sale: Sale) -> Handoff:
        raise GatewayError(f"{self.title} has no payment page.")

    def close(self, sale: Sale) -> None:
        """Make an abandoned payment page unpayable, where the gateway allows it."""

    def read_reports(self, inbound: Inbound) -> list[Report]:
        """Verify a callback. A genuine one of no interest gives an empty list."""
        raise NotGenuine(f"{self.title} sends no reports.")

    def look_up(self, sale: Sale) -> list[Report] | None:
        """What has become of a sale: nothing yet (empty), or None if it never arrived."""
        return []

    def charge(self, sale: Sale) -> Report:
        """Charge a saved method. A repeat with the same reference must not charge again."""
        raise GatewayError(f"{self.title} cannot charge a saved payment method.")

    def refund(self, sale: Sale, transaction_id: str, amount: Money, key: str) -> Report:
        """Send money back. A repeat with the same `key` must not send it again."""
        raise GatewayError(f"{self.title} cannot make refunds.")
