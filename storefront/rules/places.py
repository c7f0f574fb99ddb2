"""Countries, by their ISO 3166 codes."""

import unicodedata
from functools import cache

import pycountry
from babel import Locale


@cache
def _codes() -> frozenset[str]:
    # Kosovo has no ISO code; XK is the one that banks and the EU use.
    return frozenset(country.alpha_2 for country in pycountry.countries) | {"XK"}


def country_code(text: str) -> str:
    """The code in capitals. An empty text stays empty."""
    code = text.strip().upper()
    if code and code not in _codes():
        raise ValueError(f"“{text[:40]}” is not a two-letter country code, such as DE.")
    return code


@cache
def country_names(language: str) -> dict[str, str]:
    """Code to name, in the order in which a reader of that language looks for them."""
    names = Locale.parse(language).territories
    pairs = ((code, str(names.get(code, code))) for code in _codes())
    return dict(sorted(pairs, key=lambda pair: unicodedata.normalize("NFKD", pair[1])))
