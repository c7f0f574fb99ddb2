import hashlib
import time
from decimal import Decimal
from urllib.parse import urlencode

from werkzeug import Response

from tests.kit.gateways.standin import StandIn, html, number


class WorldPay(StandIn):
    name = "worldpay"
    credentials = {"INSTALLATION_ID": "211616", "MD5_SECRET": "hush", "CALLBACK_PASSWORD": "pw"}
    routes = {"POST /wcc/purchase": "purchase"}
    pages = ("purchase",)

    def purchase(self, request):
        form = request.form
        signed = f"hush:211616:{form['amount']}:{form['currency']}:{form['cartId']}"
        if form["signature"] != hashlib.md5(signed.encode()).hexdigest():
            return Response("The MD5 signature could not be verified.", 400)
        assert int(form["authValidTo"]) > time.time() * 1000
        payment = self.add(
            number(),
            form["cartId"],
            Decimal(form["amount"]),
            form["currency"],
            live={"0": True, "100": False}[form["testMode"]],
            more={"mode": form["authMode"]},
        )
        return self.page(request, payment.id)

    def chosen(self, payment, state):
        """A decline is not reported. Otherwise the buyer sees the shop's answer to the report."""
        if state == "declined":
            return html("Declined.")
        self.move(payment, state)
        return self.deliver(self.reports[-1]) if self.deliver else html("Thank you.")

    def move(self, payment, state):
        payment.state = state
        said = {
            "instId": "211616",
            "cartId": payment.reference,
            "name": "Zoë",
            "testMode": "0" if payment.live else "100",
            "transStatus": "C" if state == "cancelled" else "Y",
        }
        if state != "cancelled":
            said |= {
                "transId": payment.id,
                "authAmount": f"{payment.amount:.2f}",
                "authCurrency": payment.currency,
                "authMode": "E" if state == "pending" else payment.more["mode"],
            }
        self.reports.append(said)

    def sign(self, said, secret="pw"):
        return {"content": urlencode(said | {"callbackPW": secret}, encoding="latin-1")}
