"""Asking Envato about the sale behind a purchase code."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from storefront.adapters import outbound
from storefront.adapters.refusals import reason_in

API_URL = "https://api.envato.com"
_AGENT = "Storefront purchase code verification"


class NoAnswer(Exception):
    """Envato said neither yes nor no. The text is for the seller."""


class TokenRefused(NoAnswer):
    pass


@dataclass(frozen=True)
class Sale:
    item_id: int
    buyer: str
    """Empty for a purchase made as a guest."""
    sold_at: datetime | None
    supported_until: datetime | None


def _moment(text: Any) -> datetime | None:
    if not text:
        return None
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)


def sale(api_url: str, token: str, code: str) -> Sale | None:
    """None if the token's owner has made no such sale."""
    import httpx

    try:
        answer = outbound.client_for(api_url).get(
            f"{api_url.rstrip('/')}/v3/market/author/sale",
            params={"code": code},
            headers={"Authorization": f"Bearer {token}", "User-Agent": _AGENT},
            timeout=15,
        )
    except httpx.HTTPError as error:
        raise NoAnswer(f"Envato could not be reached ({type(error).__name__}).") from None
    if answer.status_code == 404:
        return None
    if answer.status_code in (401, 403):
        said = ": ".join(filter(None, (str(answer.status_code), reason_in(answer.text))))
        raise TokenRefused(f"Envato refused the personal token ({said}).")
    if answer.status_code != 200:
        raise NoAnswer(f"Envato answered with status {answer.status_code}.")
    try:
        said = answer.json()
        return Sale(
            int(said["item"]["id"]),
            str(said["buyer"] or ""),
            _moment(said.get("sold_at")),
            _moment(said.get("supported_until")),
        )
    except (ValueError, KeyError, TypeError, OverflowError):
        raise NoAnswer("Envato's answer could not be read.") from None
