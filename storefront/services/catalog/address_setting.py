"""What "Ask for an address" does to the tax of renewals, for the seller to know in time."""

from typing import Any

from sqlalchemy import func, select

from storefront.db import session
from storefront.models.members import Member
from storefront.models.subscriptions import Subscription
from storefront.rules import tax
from storefront.rules.counting import counted
from storefront.rules.money import percent_text
from storefront.services import events
from storefront.services.common import cautions
from storefront.services.orders import quotes


def renewals_affected() -> int:
    """Those paid in money whose address gives another rate than the first rule's.

    Any VAT number counts as valid here.
    """
    rules = quotes.tax_rules()
    if len({rule.rate for rule in rules}) < 2:
        return 0
    # Only what some rule looks at, so that a large shop has few groups.
    parts = {
        name: getattr(Member, name)
        for name in ("state", "city", "postcode")
        if any(getattr(rule, name) for rule in rules)
    }
    parts |= {"country": Member.country, "vies": Member.vat_number != ""}
    columns = [column.label(f"by_{name}") for name, column in parts.items()]
    groups = select(func.count(), *columns).join_from(Subscription, Member).group_by(*columns)
    by_card = (Subscription.auto_renew, Subscription.method_id.is_not(None))
    affected = 0
    for count, *values in session.execute(groups.where(*by_card)):
        rule = tax.winning_rule(rules, tax.Place(**dict(zip(parts, values, strict=True))))
        affected += count if rule and rule.rate != rules[0].rate else 0
    return affected


def _caution() -> str | None:
    if not (count := renewals_affected()):
        return None
    renew = counted(count, "subscription renews", "subscriptions renew")
    rate = percent_text(quotes.tax_rules()[0].rate)
    return (
        f"“Ask for an address” is off, so {renew} at the first tax rule’s {rate}%, "
        "and not at the rate for the member’s address. Members are not told."
    )


@events.settings_saved.connect
def _when_it_is_switched_off(saved: dict[str, Any]) -> None:
    if saved.get("collect_address") is False:
        cautions.add(_caution)
