"""The key that tells a gateway which period a renewal pays for. A restore leaves it the same."""

from datetime import datetime

# A period that is booked afresh after a restore may end a moment later than it first did.
_SLACK_SECONDS = 3600


def make(token: str, renews_from: datetime) -> str:
    return f"{token}-{int(renews_from.timestamp())}"


def of_purchase(key: str, reference: str) -> str:
    """For time that the member buys by hand. PayPal takes each invoice id only once."""
    return f"{key}.{reference.replace('-', '')}"


def is_of_purchase(key: str) -> bool:
    return "." in key


def token_of(key: str) -> str:
    return key.rpartition("-")[0]


def pays_for(found: str, wanted: str) -> bool:
    """Whether a payment with the key `found` is for the wanted period, or for one after it."""
    token, _, moment = found.partition(".")[0].rpartition("-")
    our_token, _, ours = wanted.rpartition("-")
    return token == our_token and moment.isdecimal() and int(moment) > int(ours) - _SLACK_SECONDS
