"""The one checkout, for every kind of product."""

import secrets
from dataclasses import replace

from flask import (
    Blueprint,
    flash,
    make_response,
    redirect,
    render_template,
    request,
    session,
    url_for,
)
from flask.typing import ResponseReturnValue
from flask_babel import gettext as _
from werkzeug import Response

from storefront.blueprints.checkout import agreeing, sign_in
from storefront.blueprints.checkout import form as checkout_form
from storefront.blueprints.checkout.form import CheckoutForm
from storefront.config import config
from storefront.errors import Conflict
from storefront.models.orders import CANCELLED, COMPLETED, NEW, Order
from storefront.models.products import Level, Package
from storefront.services.checkout import checkout, retries
from storefront.services.credits import ledger
from storefront.services.gateways import gateways
from storefront.services.memberships import plans
from storefront.services.orders import products, vat
from storefront.services.payments import payments
from storefront.services.people import members
from storefront.web import responses, slots, visitor

bp = Blueprint("checkout", __name__)
bp.add_app_template_global(agreeing.cost_of)


def _to_the_listing(order: Order) -> Response:
    if order.return_to.startswith(("/", config().url("/"))):
        return redirect(order.return_to, 303)
    # Browsers would hold a redirect to another site against the form's content policy.
    return make_response(render_template("checkout/to_listing.html", order=order))


def _onward(order: Order) -> Response:
    if order.state == NEW:
        return responses.leave_for(payments.hand_off(order))
    is_listing = "item" in order.terms and order.return_to
    if order.state == COMPLETED and is_listing and not order.product.success_text:
        return _to_the_listing(order)
    return redirect(url_for("orders.show", reference=order.reference), 303)


def _repeat(form: CheckoutForm) -> Response | None:
    """The same form sent again leads to its order, unless the buyer went back to change it."""
    order = checkout.submitted(form.submission.data or "")
    if order is None or not checkout.may_see(
        order, visitor.member_or_none(), visitor.browser_token()
    ):
        return None
    password = request.form.get("password", "")
    changed = order.state == NEW and not checkout.is_unchanged(
        order, checkout_form.digest(), password
    )
    if changed or order.state == CANCELLED:
        form.submission.data = secrets.token_urlsafe(18)
        raise Conflict(
            _("Your earlier attempt was not paid. Please check the order and pay again.")
        )
    return _onward(order)


def _pay(form: CheckoutForm, cart: checkout.Cart, review: checkout.Review) -> Response:
    extras = {k: v for addon in slots.CHECKOUT_ADDONS for k, v in addon.extras(form).items()}
    extras |= agreeing.extras(form, cart, review)
    cart, guest = replace(cart, extras=extras, form_digest=checkout_form.digest()), None
    if cart.member is None:
        earlier = checkout_form.earlier_attempt(cart.product, None)
        kept = retries.password_hash(earlier, members.checked_email(form.email.data))
        guest = checkout.Guest(form.email.data, form.name.data, form.password.data or "", kept)
    shown = checkout.Totals.parse(request.form.get("shown", ""))
    try:
        order = checkout.place(cart, shown, form.submission.data or "", guest)
    except ledger.NotEnoughCredits as short:
        session["after_credits"] = visitor.here()
        return redirect(url_for("shop.packages", short=short.needed - short.balance))
    if order is None:
        flash(_("Your change of plan is scheduled."))
        return redirect(url_for("account.subscription_list"), 303)
    # From here on the form's token is spent, whether or not the gateway answers.
    form.submission.data = secrets.token_urlsafe(18)
    if not checkout.may_see(order, cart.member, cart.browser):
        raise Conflict(_("This form is out of date. Go back, reload the page and try again."))
    if order.coupon_id:
        session.pop("coupon", None)
    if isinstance(cart.product, Package):
        session.pop("after_credits", None)
    return _onward(order)


@bp.errorhandler(products.AlreadyHas)
def _lead_to_what_they_have(refusal: products.AlreadyHas) -> Response:
    flash(refusal.message)
    return redirect(request.script_root + refusal.path, 303)


@bp.route("/checkout/<slug>", methods=["GET", "POST"])
def show(slug: str) -> ResponseReturnValue:
    code_form = sign_in.take_step()
    member = visitor.member_or_none()
    item = checkout_form.item_for(slug, member)
    product = checkout.product_for(slug, member, item)
    form = checkout_form.build(product, member)
    posted = request.method == "POST"
    paying = posted and request.form.get("action") == "pay"
    if code_form and member:
        # The totals that they saw were a guest's, so they see their own before paying.
        paying, code_form = False, None
        sign_in.fill_gaps(form, member)
    if paying:
        with form.refusals():
            if repeat := _repeat(form):
                return repeat
    if posted:
        refused = list(form.form_errors)
        form.validate()
        form.form_errors = refused
    if posted and not paying:
        # Only what has been typed so far is judged.
        form.status = 200
        for field in form:
            if not (field.raw_data and field.raw_data[0]):
                field.errors = []

    cart = checkout_form.cart(product, member, form, item)
    vat.consult(cart.billing, cart.address)
    review = checkout.review(cart)
    if paying:
        checkout_form.require_details(form, review)
        if not form.errors:
            with form.refusals():
                return _pay(form, cart, review)
            review = checkout.review(cart)
    if "amount" in form and not (review.pay_with or form.amount.errors) and gateways.enabled():
        # Gateways have a smallest and a largest charge of their own.
        form.amount.errors = [_("No way to pay takes this amount. Please try another.")]
    if review.coupon_error:
        form.coupon.errors = [review.coupon_error]
    if not posted:
        form.auto_renew.data = form.auto_renew.data or review.renews_already
    if form.submission.errors or not form.submission.data:
        form.submission.data = secrets.token_urlsafe(18)
    earlier = checkout_form.earlier_attempt(product, member)
    page = render_template(
        "checkout/form.html",
        form=form,
        product=product,
        review=review,
        button=agreeing.button(review),
        item=item,
        code_form=code_form,
        plans=plans.of(product) if isinstance(product, Level) and product.published else (),
        plan_title=plans.title,
        kept_password=bool(earlier and earlier.guest_password_hash),
    )
    return page, max(form.status, code_form.status if code_form else 200)
