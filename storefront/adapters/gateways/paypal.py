"""PayPal: Orders v2, with the vault for renewals."""

import json
import secrets
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from urllib.parse import quote

from storefront.adapters.gateways.base import (
    CannotTell,
    GatewayError,
    Handoff,
    Inbound,
    Kind,
    NoAnswer,
    NotGenuine,
    Option,
    Report,
    Sale,
    SavedMethod,
)
from storefront.adapters.gateways.paypal_api import PayPalApi, Refusal
from storefront.adapters.gateways.remote import SANDBOX, Json, money
from storefront.clock import now
from storefront.rules.money import Money

_CURRENCIES = (
    "AUD BRL CAD CHF CNY CZK DKK EUR GBP HKD HUF ILS JPY MXN MYR NOK "
    "NZD PHP PLN SEK SGD THB TWD USD"
)
_WHOLE = ("HUF", "JPY", "TWD")
# PayPal keeps an order's request id for six hours.
REPEATS_FOR = timedelta(hours=5)

APPROVED = "CHECKOUT.ORDER.APPROVED"
CAPTURE_EVENTS = tuple(
    f"PAYMENT.CAPTURE.{w}" for w in ("COMPLETED", "PENDING", "DECLINED", "DENIED")
)
REFUNDED, REVERSED = "PAYMENT.CAPTURE.REFUNDED", "PAYMENT.CAPTURE.REVERSED"
DISPUTED = "CUSTOMER.DISPUTE.CREATED"
VAULTED = "VAULT.PAYMENT-TOKEN.CREATED"
EVENTS = (APPROVED, *CAPTURE_EVENTS, REFUNDED, REVERSED, DISPUTED, VAULTED)

_SIGNED = ("transmission_id", "transmission_time", "transmission_sig", "cert_url", "auth_algo")
_DECLINES = ("INSTRUMENT_DECLINED", "TRANSACTION_REFUSED", "PAYER_CANNOT_PAY", "PAYMENT_DENIED")
_CAPTURES = {
    "COMPLETED": Kind.PAID,
    "PARTIALLY_REFUNDED": Kind.PAID,
    "REFUNDED": Kind.PAID,
    "DECLINED": Kind.FAILED,
    "FAILED": Kind.FAILED,
}
_REFUNDS = {
    "COMPLETED": Kind.REFUNDED,
    "FAILED": Kind.REFUND_FAILED,
    "CANCELLED": Kind.REFUND_FAILED,
}
_VAULT = {"usage_type": "MERCHANT", "permit_multiple_payment_tokens": True}


class PayPal(PayPalApi):
    name = "paypal"
    default_title = "PayPal"
    finds_charges = False
    refunds = True
    refund_repeats_for = timedelta(days=44)
    calls_back = True
    setup = (
        "In PayPal's developer dashboard, make a REST app, and give it a webhook with the "
        f"callback URL and these events: {', '.join(EVENTS)}."
    )
    saving_needs = "Vault"
    settings = (
        Option("client_id", "Client ID", required=True),
        Option("client_secret", "Client secret", required=True, secret=True),
        Option("webhook_id", "Webhook ID", "Shown beside the app's webhook.", required=True),
        Option("brand_name", "Name on the payment page", "Empty: as in your PayPal account."),
        Option(
            "vault",
            "Offer automatic renewal (Vault)",
            "PayPal must first approve your account for saving payment methods.",
            flag=True,
        ),
        Option("immediate", "Refuse e-checks", "They take days to clear.", flag=True),
        SANDBOX,
    )

    def __init__(self, options: Mapping[str, str]) -> None:
        super().__init__(options)
        self.saves_methods = self.is_on("vault")

    def accepts(self, amount: Money) -> bool:
        return amount.currency in _CURRENCIES.split() and _expressible(amount)

    def check(self) -> None:
        hook = self.call(f"/v1/notifications/webhooks/{quote(self.options['webhook_id'], safe='')}")
        if hook["url"] != f"{self.options['base_url']}/webhooks/{self.name}":
            raise GatewayError(f"That webhook leads to {hook['url']}, not to the callback URL.")

    def start(self, sale: Sale) -> Handoff:
        page = {
            "return_url": sale.return_url,
            "cancel_url": sale.cancel_url,
            "shipping_preference": "NO_SHIPPING",
        }
        if self.options["brand_name"]:
            page["brand_name"] = self.options["brand_name"][:127]
        # A fresh request id: a double click would collide on one, and a spare page is never shown.
        once = secrets.token_hex(16)
        if sale.amount.minor == 0:
            wallet: Json = {"experience_context": page} | _VAULT
            made = self.call("/v3/vault/setup-tokens", {"payment_source": {"paypal": wallet}}, once)
        else:
            if self.is_on("immediate"):
                page["payment_method_preference"] = "IMMEDIATE_PAYMENT_REQUIRED"
            wallet = {"experience_context": page | {"user_action": "PAY_NOW"}}
            if sale.save_method:
                wallet["attributes"] = {"vault": {"store_in_vault": "ON_SUCCESS"} | _VAULT}
            made = self._create(sale, wallet, once)
        return Handoff(_link(made, "payer-action", "approve"), made["id"])

    def _create(self, sale: Sale, wallet: Json, request_id: str) -> Json:
        unit = {
            "amount": _amount(sale.amount),
            "custom_id": sale.reference,
            "invoice_id": sale.reference,
            "description": sale.title[:127],
        }
        body = {"intent": "CAPTURE", "purchase_units": [unit], "payment_source": {"paypal": wallet}}
        return self.call("/v2/checkout/orders", body, request_id)

    def charge(self, sale: Sale) -> Report:
        try:
            order = self._create(sale, {"vault_id": sale.method_token}, f"charge-{sale.reference}")
        except Refusal as refusal:
            if refusal.issue in ("DUPLICATE_INVOICE_ID", "PREVIOUS_REQUEST_IN_PROGRESS"):
                raise NoAnswer(str(refusal)) from None
            if refusal.issue != "PAYER_ACTION_REQUIRED":
                raise
            return Report(Kind.AUTHENTICATE, sale.reference, self.live)
        if order["status"] == "PAYER_ACTION_REQUIRED":
            return Report(Kind.AUTHENTICATE, sale.reference, self.live)
        waiting = Report(Kind.PENDING, sale.reference, self.live, gateway_ref=order["id"])
        return next(iter(self._of_order(order)), waiting)

    def look_up(self, sale: Sale) -> list[Report] | None:
        """Approval alone moves no money, so an approved order that is still wanted is captured."""
        if sale.gateway_ref is None:
            if not sale.method_token:
                return []
            # PayPal cannot be asked by our reference; the same request again gets the first answer.
            if sale.created_at and now() - sale.created_at < REPEATS_FOR:
                return None
            raise CannotTell("PayPal never answered this charge, and it is too late to repeat it.")
        path = f"/v2/checkout/orders/{quote(sale.gateway_ref, safe='')}"
        try:
            if sale.amount.minor == 0:
                return self._vaulted(sale)
            order = self.call(path)
        except Refusal as refusal:
            if not refusal.not_found:
                raise
            return [Report(Kind.EXPIRED, sale.reference, self.live)]
        if order["status"] == "APPROVED" and sale.wanted:
            try:
                order = self.call(f"{path}/capture", {}, f"capture-{sale.reference}")
            except Refusal as refusal:
                if refusal.issue in _DECLINES:
                    return [Report(Kind.FAILED, sale.reference, self.live, detail=str(refusal))]
                if refusal.issue != "ORDER_ALREADY_CAPTURED":
                    raise
                order = self.call(path)
        if order["status"] == "VOIDED":
            return [Report(Kind.EXPIRED, sale.reference, self.live)]
        return self._of_order(order)

    def _vaulted(self, sale: Sale) -> list[Report]:
        status = self.call(f"/v3/vault/setup-tokens/{sale.gateway_ref}")["status"]
        if status in ("CREATED", "PAYER_ACTION_REQUIRED") or not sale.wanted:
            return []
        source = {"token": {"id": sale.gateway_ref, "type": "SETUP_TOKEN"}}
        saved = self.call(
            "/v3/vault/payment-tokens", {"payment_source": source}, f"save-{sale.reference}"
        )
        method = _method(saved["id"], saved["payment_source"]["paypal"])
        return [Report(Kind.SAVED, sale.reference, self.live, method=method)]

    def _of_order(self, order: Json) -> list[Report]:
        """The capture's status decides: an order is COMPLETED while its e-check is pending."""
        unit, wallet = order["purchase_units"][0], order.get("payment_source", {}).get("paypal", {})
        token = wallet.get("attributes", {}).get("vault", {}).get("id")
        return [
            Report(
                _CAPTURES.get(capture["status"], Kind.PENDING),
                capture.get("custom_id") or unit["custom_id"],
                self.live,
                capture["id"],
                _money(capture),
                _method(token, wallet) if token else None,
                capture.get("status_details", {}).get("reason", ""),
                gateway_ref=order["id"],
            )
            for capture in unit.get("payments", {}).get("captures", [])
        ]

    def refund(self, sale: Sale, transaction_id: str, amount: Money, key: str) -> Report:
        if not _expressible(amount):
            raise GatewayError(f"PayPal refunds {amount.currency} in whole units only.")
        body = {"amount": _amount(amount), "custom_id": key}
        try:
            made = self.call(f"/v2/payments/captures/{transaction_id}/refund", body, key)
        except Refusal as refusal:
            if refusal.issue == "PREVIOUS_REQUEST_IN_PROGRESS":
                raise NoAnswer(str(refusal)) from None
            raise
        if made["status"] == "PENDING":
            # A repeated request may be given the first answer, which is out of date by now.
            try:
                made = self.call(f"/v2/payments/refunds/{made['id']}")
            except GatewayError as error:
                raise NoAnswer(str(error)) from None
        return replace(self._of_refund(made, sale.reference), amount=amount, key=key)

    def _of_refund(self, refund: Json, reference: str) -> Report:
        # A refund made at PayPal inherits the sale's custom id.
        key = refund.get("custom_id", "")
        return Report(
            _REFUNDS.get(refund["status"], Kind.PENDING),
            reference,
            self.live,
            refund["id"],
            _money(refund) if "amount" in refund else None,
            detail=refund.get("status_details", {}).get("reason", ""),
            key="" if key == reference else key,
        )

    def _verify(self, inbound: Inbound) -> Json:
        given = {n: inbound.headers.get(f"paypal-{n.replace('_', '-')}", "") for n in _SIGNED}
        if not all(given.values()):
            raise NotGenuine("The signature headers are missing.")
        text = inbound.body.decode()
        event = json.loads(text)
        if not isinstance(event, dict):
            raise NotGenuine("The body is not an event.")
        # The signature covers the event's exact bytes, so it is not written out afresh.
        asked = json.dumps(given | {"webhook_id": self.options["webhook_id"]})
        try:
            verdict = self.call(
                "/v1/notifications/verify-webhook-signature",
                f'{asked[:-1]}, "webhook_event": {text}}}',
            )
        except Refusal as refusal:
            raise NotGenuine(f"PayPal would not check the signature: {refusal.issue}.") from None
        if verdict.get("verification_status") != "SUCCESS":
            raise NotGenuine("PayPal does not know this signature.")
        return event

    def read_reports(self, inbound: Inbound) -> list[Report]:
        event = self._verify(inbound)
        if (kind := event.get("event_type")) not in EVENTS:
            return []
        thing = event["resource"]
        # Only a checksum of the body is signed, so events are taken as reasons to ask PayPal.
        if kind == APPROVED:
            reference = thing["purchase_units"][0].get("custom_id", "")
            return [Report(Kind.CHANGED, reference, self.live)]
        if kind in CAPTURE_EVENTS:
            order_id = thing.get("supplementary_data", {}).get("related_ids", {}).get("order_id")
            reference = thing.get("custom_id", "")
            return [Report(Kind.CHANGED, reference, self.live, gateway_ref=order_id)]
        if kind == VAULTED:
            return self._saved_later(thing)
        if kind == DISPUTED:
            reference = self._sale_of(thing["disputed_transactions"][0]["seller_transaction_id"])
            return [Report(Kind.DISPUTED, reference, self.live, detail=thing.get("reason", ""))]
        if kind == REFUNDED:
            thing = self.call(f"/v2/payments/refunds/{quote(thing['id'], safe='')}")
        reference = self._sale_of(_link(thing, "up").rpartition("/")[2])
        if kind == REVERSED:
            return [Report(Kind.CHARGEBACK, reference, self.live, thing["id"], _money(thing))]
        refund = self._of_refund(thing, reference)
        if refund.kind == Kind.PENDING and not refund.key:
            # No job follows a refund that was made at PayPal, so its event must come again.
            raise NoAnswer("The refund is still pending.")
        return [] if refund.kind == Kind.PENDING else [refund]

    def _saved_later(self, token: Json) -> list[Report]:
        """PayPal may save the buyer's account only after it has answered the capture."""
        if not (order_id := token.get("metadata", {}).get("order_id")):
            return []
        order = self.call(f"/v2/checkout/orders/{quote(order_id, safe='')}")
        method = _method(token["id"], token["payment_source"].get("paypal", {}))
        return [replace(report, method=method) for report in self._of_order(order)]

    def _sale_of(self, capture_id: str) -> str:
        """Empty for a payment that the account took elsewhere than in this shop."""
        try:
            capture = self.call(f"/v2/payments/captures/{quote(capture_id, safe='')}")
        except Refusal as refusal:
            if not refusal.not_found:
                raise
            return ""
        return str(capture.get("custom_id", ""))


def _expressible(amount: Money) -> bool:
    return amount.currency not in _WHOLE or amount.major == int(amount.major)


def _amount(amount: Money) -> Json:
    places = 0 if amount.currency in _WHOLE else 2
    return {"currency_code": amount.currency, "value": f"{amount.major:.{places}f}"}


def _money(thing: Json) -> Money | None:
    return money(thing["amount"]["value"], thing["amount"]["currency_code"])


def _link(thing: Json, *relations: str) -> str:
    for link in thing["links"]:
        if link["rel"] in relations:
            return str(link["href"])
    raise NoAnswer(f"PayPal's answer has no “{relations[0]}” link.")


def _method(token: str, wallet: Json) -> SavedMethod:
    name, _, domain = wallet.get("email_address", "").partition("@")
    return SavedMethod(token, f"PayPal ({name[:2]}…@{domain})" if domain else "PayPal")
