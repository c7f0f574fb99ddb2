"""WorldPay Business Gateway: a signed form out, and a callback with a password back."""

import hashlib
from collections.abc import Iterable
from datetime import timedelta
from html import escape
from urllib.parse import quote

from storefront.adapters.gateways.base import (
    Handoff,
    Inbound,
    Kind,
    NotGenuine,
    Option,
    Reply,
    Report,
    Sale,
)
from storefront.adapters.gateways.remote import (
    SANDBOX,
    RemoteGateway,
    currencies,
    form_pairs,
    money,
    same,
)
from storefront.clock import now

SIGNED = ("instId", "amount", "currency", "cartId")
_BUYER = {
    "name": "name",
    "email": "email",
    "address1": "address1",
    "town": "city",
    "postcode": "postcode",
    "country": "country",
}


def signature(secret: str, values: Iterable[str]) -> str:
    return hashlib.md5(":".join((secret, *values)).encode(), usedforsecurity=False).hexdigest()


def _fields(inbound: Inbound) -> dict[str, str]:
    # The installation picks the encoding; every field that matters here is ASCII.
    return dict(form_pairs(inbound.body, "latin-1"))


class WorldPay(RemoteGateway):
    name = "worldpay"
    default_title = "Card (WorldPay)"
    calls_back = True
    page_urls = ("https://secure.worldpay.com", "https://secure-test.worldpay.com")
    setup = (
        "In the installation's settings, enter the callback URL itself as the Payment Response "
        "URL, enable the Payment Response and the Shopper Response, and set SignatureFields to "
        f"{':'.join(SIGNED)}. Make refunds at WorldPay, and record them on the order."
    )
    settings = (
        Option(
            "installation_id", "Installation ID", "Digits only.", required=True, pattern="[0-9]+"
        ),
        Option("md5_secret", "MD5 secret", required=True, secret=True),
        Option(
            "callback_password",
            "Payment Response password",
            "Use ASCII letters, digits and signs.",
            required=True,
            secret=True,
            pattern="[!-~]+",
        ),
        currencies("GBP EUR USD"),
        SANDBOX,
    )

    def start(self, sale: Sale) -> Handoff:
        until = (sale.created_at or now()) + timedelta(hours=24)
        fields = {
            "instId": self.options["installation_id"],
            "cartId": sale.reference,
            "amount": str(sale.amount),
            "currency": sale.amount.currency,
            "desc": sale.title,
            "testMode": "0" if self.live else "100",
            "authMode": "A",
            "authValidTo": str(int(until.timestamp()) * 1000),
            "hideCurrency": "true",
        }
        fields["signature"] = signature(self.options["md5_secret"], (fields[n] for n in SIGNED))
        fields |= {
            theirs: sale.buyer[ours] for theirs, ours in _BUYER.items() if sale.buyer.get(ours)
        }
        return Handoff(f"{self.page_url}/wcc/purchase", fields=fields)

    def read_reports(self, inbound: Inbound) -> list[Report]:
        said = _fields(inbound)
        if not same(said.get("callbackPW", ""), self.options["callback_password"]):
            raise NotGenuine("The password does not match.")
        if said.get("instId") != self.options["installation_id"]:
            raise NotGenuine("The report is for another installation.")
        # The buyer can change testMode and authMode in the form, which is not signed for them.
        reference, live = said.get("cartId", ""), said.get("testMode", "0") in ("0", "")
        if said.get("transStatus") == "C":
            return [Report(Kind.CANCELLED, reference, live)]
        if said.get("transStatus") != "Y":
            return []
        if said.get("authMode") != "A":
            return [Report(Kind.PENDING, reference, live, detail="Authorised, but not captured.")]
        amount = money(said["authAmount"], said["authCurrency"])
        return [Report(Kind.PAID, reference, live, said["transId"], amount)]

    def acknowledge(self, inbound: Inbound) -> Reply:
        """WorldPay shows this to the buyer, and it is the only way back to the shop."""
        reference = quote(_fields(inbound).get("cartId", ""), safe="")
        url = escape(f"{self.options['base_url']}/orders/{reference}")
        return Reply(
            f'<!doctype html><html lang="en"><head><title>Back to the shop</title>'
            f'<meta http-equiv="refresh" content="0; url={url}"></head>'
            f'<body><WPDISPLAY ITEM=banner><a href="{url}">Back to the shop</a></body></html>',
            "text/html",
        )
