"""Adding and deducting credits for something that the seller names with a label."""

from enum import StrEnum

from storefront.clock import now
from storefront.rules.periods import FOREVER, Duration
from storefront.services import ledger
from storefront.services.settings import General


class Outcome(StrEnum):
    DONE = "done"
    INSUFFICIENT = "insufficient"


def add(member_id: int, credits: int, label: str, *, valid: Duration = FOREVER) -> Outcome:
    expires_at = valid.end(now(), General.current().zone)
    ledger.grant(member_id, credits, "action", label, expires_at=expires_at)
    return Outcome.DONE


def deduct(member_id: int, credits: int, label: str) -> Outcome:
    try:
        ledger.spend(member_id, credits, "action", label)
    except ledger.NotEnoughCredits:
        return Outcome.INSUFFICIENT
    return Outcome.DONE
