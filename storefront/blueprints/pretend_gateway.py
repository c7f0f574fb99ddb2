"""The test gateway's payment page."""

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from storefront.adapters.gateways.base import Kind
from storefront.adapters.gateways.pretend import CARDS, PretendGateway
from storefront.models.orders import OPEN
from storefront.services import gateways, orders, payments

bp = Blueprint("pretend_gateway", __name__, url_prefix="/test-gateway")

_OUTCOMES = {
    "approve": Kind.PAID,
    "decline": Kind.FAILED,
    "delay": Kind.PENDING,
    "cancel": Kind.CANCELLED,
}


@bp.route("/<reference>", methods=["GET", "POST"])
def page(reference: str) -> ResponseReturnValue:
    gateway, order = gateways.get(PretendGateway.name), orders.by_reference(reference)
    assert isinstance(gateway, PretendGateway)
    if gateway not in gateways.enabled() or order is None or order.gateway != gateway.name:
        abort(404)
    sale, back = gateways.sale(order), redirect(url_for("orders.show", reference=reference))
    if request.method != "POST":
        if order.state not in OPEN:
            return back
        return render_template("checkout/test_gateway.html", sale=sale, cards=CARDS)
    kind, card = _OUTCOMES.get(request.form.get("outcome", "")), request.form.get("card", "works")
    if kind is None or card not in CARDS:
        abort(400)
    # A newer attempt closes the page, as at a real gateway. Other late money is honoured.
    if order.cancel_reason != "superseded":
        payments.apply(gateway.name, gateway.report(sale, kind, card))
    return back
