"""eWAY Rapid's Responsive Shared Page. It sends no reports, so the shop always asks."""

from datetime import timedelta
from urllib.parse import quote

from storefront.adapters.gateways.base import (
    GatewayError,
    Handoff,
    Kind,
    NoAnswer,
    Option,
    Report,
    Sale,
)
from storefront.adapters.gateways.remote import SANDBOX, Json, RemoteGateway, currencies, json_of
from storefront.rules.money import Money

_IN_PROGRESS, _PART_APPROVED = "S5099", "A2010"


class EWay(RemoteGateway):
    name = "eway"
    default_title = "Card (eWAY)"
    refunds = True
    refund_repeats_for = timedelta(0)
    api_urls = ("https://api.ewaypayments.com", "https://api.sandbox.ewaypayments.com")
    setup = "In MYeWAY, under My Account, API Key, make a Rapid API key and its password."
    settings = (
        Option("api_key", "API key", required=True, secret=True),
        Option("password", "API password", required=True, secret=True),
        Option("header_text", "Heading of the payment page"),
        Option("logo_url", "Logo", "An address that begins with https://.", pattern=r"https://\S+"),
        currencies("AUD"),
        SANDBOX,
    )

    def _send(self, path: str, body: Json | None = None) -> Json:
        answer = self.send(
            "GET" if body is None else "POST",
            path,
            json=body,
            auth=(self.options["api_key"], self.options["password"]),
            headers={"X-EWAY-APIVERSION": "47"},
        )
        if answer.is_error:
            raise GatewayError(f"eWAY answered HTTP {answer.status_code}.")
        said: Json = json_of(answer)
        return said

    def _call(self, path: str, body: Json | None = None) -> Json:
        said = self._send(path, body)
        # Errors come with HTTP 200. Only those of validation are sure to have changed nothing.
        if errors := said.get("Errors"):
            raise (GatewayError if errors.startswith("V") else NoAnswer)(f"eWAY said {errors}.")
        return said

    def check(self) -> None:
        # The answer is that there is none; wrong credentials get no such answer.
        self._send("/Transaction/InvoiceRef/NO-SUCH-ORDER")

    def start(self, sale: Sale) -> Handoff:
        look = {"HeaderText": self.options["header_text"], "LogoUrl": self.options["logo_url"]}
        made = self._call(
            "/AccessCodesShared",
            {
                "Method": "ProcessPayment",
                "TransactionType": "Purchase",
                "RedirectUrl": sale.return_url,
                "CancelUrl": sale.cancel_url,
                "Payment": {
                    "TotalAmount": sale.amount.minor,
                    "CurrencyCode": sale.amount.currency,
                    "InvoiceReference": sale.reference,
                    "InvoiceDescription": sale.title[:64],
                },
            }
            | {name: value for name, value in look.items() if value},
        )
        return Handoff(made["SharedPaymentUrl"], made["AccessCode"])

    def look_up(self, sale: Sale) -> list[Report] | None:
        """By the stored access code, which fixes the currency; never by the one in the return."""
        if sale.gateway_ref is None:
            return []
        result = self._call(f"/AccessCode/{quote(sale.gateway_ref, safe='=')}")
        codes = result.get("ResponseMessage") or ""
        if not result.get("TransactionID") or _IN_PROGRESS in codes:
            return []
        if result["TransactionStatus"] is not True:
            return [Report(Kind.FAILED, sale.reference, self.live, detail=codes)]
        amount = (
            None if _PART_APPROVED in codes else Money(result["TotalAmount"], sale.amount.currency)
        )
        number = str(result["TransactionID"])
        return [Report(Kind.PAID, sale.reference, self.live, number, amount, detail=codes)]

    def refund(self, sale: Sale, transaction_id: str, amount: Money, key: str) -> Report:
        body = {"Refund": {"TotalAmount": amount.minor, "CurrencyCode": amount.currency}}
        result = self._call(f"/Transaction/{transaction_id}/Refund", body)
        if result["TransactionStatus"] is not True:
            raise GatewayError(f"eWAY said {result.get('ResponseMessage')}.")
        return Report(
            Kind.REFUNDED, sale.reference, self.live, str(result["TransactionID"]), amount
        )
