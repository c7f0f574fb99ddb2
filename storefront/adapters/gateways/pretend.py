"""The test gateway: it moves no money, and its page is served by the shop itself."""

import hmac
import json
from collections.abc import Iterator
from datetime import datetime

from storefront.adapters.gateways import pretend_records
from storefront.adapters.gateways.base import (
    Gateway,
    Handoff,
    Inbound,
    Kind,
    NoAnswer,
    NotGenuine,
    Report,
    Sale,
    SavedMethod,
)
from storefront.rules.money import Money

# A saved card's token says how it behaves at renewal.
CARDS = {
    "works": "Test card 4242",
    "declines": "Test card 0002",
    "times-out": "Test card 0119",
    "asks": "Test card 3184",
}
_AT_RENEWAL = {"declines": Kind.FAILED, "asks": Kind.AUTHENTICATE}


class PretendGateway(Gateway):
    name = "test"
    default_title = "Test card"
    remote = False
    saves_methods = True
    finds_renewals = True
    lists_records = True
    refunds = True
    setup = "It moves no money, and works only while the shop's address is a loopback address."

    @property
    def live(self) -> bool:
        return False

    @property
    def ready(self) -> bool:
        return bool(self.options.get("loopback"))

    def start(self, sale: Sale) -> Handoff:
        return Handoff(f"{self.options['base_url']}/test-gateway/{sale.reference}")

    def report(self, sale: Sale, kind: Kind, card: str = "works") -> Report:
        """What the gateway would say once the buyer has pressed a button on its page."""
        if kind == Kind.PAID and sale.amount.minor == 0:
            kind = Kind.SAVED
        saves = sale.save_method and kind in (Kind.PAID, Kind.SAVED)
        report = Report(
            kind,
            sale.reference,
            live=False,
            transaction_id=f"test-{sale.reference}",
            amount=sale.amount,
            method=SavedMethod(card, CARDS[card]) if saves else None,
            detail="The test card was declined." if kind == Kind.FAILED else "",
        )
        return self._keep(report, sale.renewal_key or sale.purchase_key)

    def _keep(self, report: Report, renewal_key: str = "") -> Report:
        return pretend_records.add(self.options["instance"], report, renewal_key)

    def find_renewals(self, sale: Sale, *, widely: bool) -> list[Report]:
        token = sale.renewal_key.rpartition("-")[0]
        return [] if widely else list(pretend_records.read(self.options["instance"], token))

    def records(self, since: datetime) -> Iterator[Report]:
        # Read whole, since booking a record can add another.
        kept = list(pretend_records.read(self.options["instance"]))
        return (report for report in kept if report.at and report.at >= since)

    def sign(self, body: bytes) -> str:
        return hmac.new(self.options["secret"].encode(), body, "sha256").hexdigest()

    def read_reports(self, inbound: Inbound) -> list[Report]:
        given = inbound.headers.get("x-test-signature", "")
        if not hmac.compare_digest(given.encode(), self.sign(inbound.body).encode()):
            raise NotGenuine("The signature does not match.")
        said = json.loads(inbound.body)
        if said["kind"] not in list(Kind):
            return []
        amount = Money(said["amount"], said["currency"])
        report = Report(
            Kind(said["kind"]),
            said["reference"],
            False,
            said["id"],
            amount,
            card_country=said.get("card_country", ""),
        )
        return [self._keep(report)]

    def charge(self, sale: Sale) -> Report:
        if sale.method_token == "times-out":
            raise NoAnswer("The test gateway did not answer.")
        return self.report(sale, _AT_RENEWAL.get(sale.method_token or "", Kind.PAID))

    def look_up(self, sale: Sale) -> list[Report] | None:
        if sale.method_token == "times-out":
            return [self.report(sale, Kind.PAID)]
        return None if sale.method_token else []

    def refund(self, sale: Sale, transaction_id: str, amount: Money, key: str) -> Report:
        return self._keep(Report(Kind.REFUNDED, sale.reference, False, f"test-{key}", amount))
