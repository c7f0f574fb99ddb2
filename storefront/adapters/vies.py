"""The EU's register of VAT numbers."""

from dataclasses import dataclass, replace

from storefront.adapters import outbound

URL = "https://ec.europa.eu/taxation_customs/vies/rest-api/check-vat-number"
_TIMEOUT_SECONDS = 8
BLOCKED = "IP_BLOCKED"
"""The error of a server that has asked too much. Unlike an outage, it does not pass by itself."""


class Down(Exception):
    """No verdict. That never means that the number is invalid."""


@dataclass(frozen=True)
class Verdict:
    valid: bool
    consultation: str = ""
    knows_requester: bool = True


def check(url: str, number: str, requester: str = "") -> Verdict:
    """Numbers carry their prefix. VIES gives a consultation number only to a named requester."""
    # Late, because most workers never call out.
    import httpx

    body = {"countryCode": number[:2], "vatNumber": number[2:]}
    if requester:
        body |= {"requesterMemberStateCode": requester[:2], "requesterNumber": requester[2:]}
    try:
        reply = outbound.client_for(url).post(url, json=body, timeout=_TIMEOUT_SECONDS).json()
        errors = {str(wrapper["error"]) for wrapper in reply.get("errorWrappers") or ()}
        errors |= {str(reply.get("userError", "VALID"))} - {"VALID", "INVALID"}
    except (httpx.HTTPError, ValueError, AttributeError, KeyError, TypeError) as error:
        raise Down(f"No usable answer: {type(error).__name__}") from error
    if requester and "INVALID_REQUESTER_INFO" in errors:
        # That is about the seller's own number. The buyer's can be checked without it.
        return replace(check(url, number), knows_requester=False)
    if errors == {"INVALID_INPUT"}:
        return Verdict(False)
    # An outage can come with `valid: false`, so errors are read first.
    if errors or not isinstance(reply.get("valid"), bool):
        raise Down(", ".join(sorted(errors)) or "No verdict in the answer")
    return Verdict(reply["valid"], str(reply.get("requestIdentifier") or ""))
