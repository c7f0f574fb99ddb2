"""Adding and deducting credits, and signed download links."""

from datetime import datetime
from typing import Annotated

from pydantic import Field

from storefront.blueprints.api.routing import Answer, call
from storefront.clock import now
from storefront.rules.periods import FOREVER, Duration, parse_moment
from storefront.services import actions, downloads, ledger, members
from storefront.services.fields import Count, FileName, Length, Name, Positive, Schema, read_with
from storefront.services.settings import General


def _expiry(text: str) -> datetime | None:
    zone = General.current().zone
    if "-" in text.strip()[1:]:
        return parse_moment(text, zone)
    return Duration.parse(text).end(now(), zone)


class Deduction(Schema):
    credits: Positive
    label: Name


class Addition(Deduction):
    valid: Length | None = None


class NewLink(Schema):
    file: FileName
    location: Name | None = None
    expires: Annotated[datetime | None, read_with(_expiry)] | None = Field(
        None, description="A duration from now, or a moment."
    )
    credits: Count | None = None


class OutcomeAnswer(Answer):
    outcome: actions.Outcome
    balance: int


class LinkAnswer(Answer):
    url: str


@call("POST", "/members/<member>/credits/add")
def add_credits(member: str, body: Addition) -> OutcomeAnswer:
    """Add credits."""
    member_id = members.find(member).id
    outcome = actions.add(member_id, body.credits, body.label, valid=body.valid or FOREVER)
    return OutcomeAnswer(outcome=outcome, balance=ledger.balance(member_id))


@call("POST", "/members/<member>/credits/deduct")
def deduct_credits(member: str, body: Deduction) -> OutcomeAnswer:
    """Deduct the whole amount or nothing."""
    member_id = members.find(member).id
    outcome = actions.deduct(member_id, body.credits, body.label)
    return OutcomeAnswer(outcome=outcome, balance=ledger.balance(member_id))


@call("POST", "/members/<member>/download-links", status=201)
def make_download_link(member: str, body: NewLink) -> LinkAnswer:
    """A signed link that works for this member alone."""
    member_id = members.find(member).id
    return LinkAnswer(
        url=downloads.link_url(
            member_id, body.file, body.location, expires=body.expires, credits=body.credits
        )
    )
