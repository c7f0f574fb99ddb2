"""What the order button says, and the record of all that stood beside it."""

from flask import render_template
from flask_babel import gettext as _
from markupsafe import Markup

from storefront.blueprints.checkout.form import CheckoutForm
from storefront.models.orders import CREDITS, FREE
from storefront.services.checkout.checkout import Cart, Review
from storefront.services.common import formats
from storefront.services.orders.quotes import Quote
from storefront.web import consent, prices


def cost_of(review: Review, quote: Quote) -> str:
    """In credits or in money, as the buyer pays."""
    in_credits = review.pay_with == CREDITS and quote.credits
    return formats.credits(in_credits.gross) if in_credits else formats.money(quote.total)


def button(review: Review) -> str:
    offer, quote = review.offer, review.quote
    # Without scripts the label cannot follow the box for renewal, so it allows for a tick.
    later = review.next_payment[1] if review.next_payment and review.can_renew else None
    if offer and offer.scheduled:
        label = _("Schedule the change")
    elif offer and offer.priced and not offer.priced.change.charge:
        label = _("Change my plan")
    elif review.trial and later:
        label = _(
            "Start the free trial, then pay %(price)s on renewal", price=cost_of(review, later)
        )
    elif review.trial:
        return str(_("Start the free trial"))
    elif review.pay_with == CREDITS or quote.money.gross:
        label = _("Pay %(total)s", total=cost_of(review, quote))
    elif later:
        label = _("Start for free, then pay %(price)s on renewal", price=cost_of(review, later))
    elif offer and offer.priced:
        label = _("Change my plan")
    else:
        return str(_("Get it for free") if review.pay_with == FREE else _("Start for free"))
    return consent.order_label(label)


def extras(form: CheckoutForm, cart: Cart, review: Review) -> dict[str, object]:
    """What the order keeps. Raises `Refused` unless the buyer has agreed to today's terms."""
    offer, agreed = review.offer, None
    if consent.is_kept() and not (offer and offer.scheduled):
        renewal = ""
        if offer and (cart.auto_renew or review.must_renew or offer.priced):
            shown = render_template(
                "checkout/renewal.html",
                review=review,
                offer=offer,
                product=cart.product,
                item=cart.item,
                in_credits=review.pay_with == CREDITS,
            )
            renewal = Markup(shown).striptags()
        agreed = consent.given(form, renewal, button=button(review), over_time=offer is not None)
    return {"consent": agreed, "proxy_country": prices.proxy_country() or None}
