"""Which tax rule applies to a buyer, and whether a VAT number is well formed."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

EU_COUNTRIES = frozenset({
    "AT", "BE", "BG", "CY", "CZ", "DE", "DK", "EE", "ES", "FI", "FR", "GR", "HR", "HU",
    "IE", "IT", "LT", "LU", "LV", "MT", "NL", "PL", "PT", "RO", "SE", "SI", "SK",
})  # fmt: skip


@dataclass(frozen=True, slots=True)
class Place:
    country: str = ""
    state: str = ""
    city: str = ""
    postcode: str = ""
    vies: bool = False


def _fold(text: str) -> str:
    return text.strip().casefold()


@dataclass(frozen=True, slots=True)
class Rule:
    rate: Decimal
    country: str = ""
    state: str = ""
    city: str = ""
    postcode: str = ""
    vies: bool | None = None
    id: int = 0

    def matches(self, place: Place) -> bool:
        named = ((self.country, place.country), (self.state, place.state), (self.city, place.city))
        return (
            all(not ours or _fold(ours) == _fold(theirs) for ours, theirs in named)
            and _fold(place.postcode).startswith(_fold(self.postcode))
            and self.vies in (None, place.vies)
        )

    @property
    def closeness(self) -> tuple[bool, ...]:
        named = (self.postcode, self.city, self.state, self.country)
        return (*map(bool, named), self.vies is not None)


def winning_rule(rules: Sequence[Rule], place: Place | None) -> Rule | None:
    """The closest match, else the first rule. `place` is None where no address is collected."""
    if not rules:
        return None
    matching = [rule for rule in rules if place and rule.matches(place)]
    return max(matching, key=lambda rule: rule.closeness, default=rules[0])


def compact_vat_number(number: str, country: str) -> str | None:
    """An EU number with its prefix, or None if it is malformed or another country's.

    Numbers from outside the EU have no common form, and are kept as typed.
    """
    if country not in EU_COUNTRIES:
        return number.strip()
    # Few buyers have a number, and the library brings pydoc with it.
    from stdnum.eu import vat as eu_vat
    from stdnum.exceptions import ValidationError

    prefix = "EL" if country == "GR" else country
    typed = "".join(char for char in number.upper() if char.isalnum())
    for candidate in (prefix + typed.removeprefix(prefix).removeprefix(country), prefix + typed):
        try:
            return str(eu_vat.validate(candidate))
        except ValidationError:
            continue
    return None
