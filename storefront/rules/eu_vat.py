"""The tax rules of a seller in the European Union."""

from decimal import Decimal

from storefront.rules.tax import Rule

# The European Commission's figures (its TEDB database), as compiled in
# vatnode/eu-vat-rates-data-python at ebf8854b: MIT licence, (c) 2026 Iurii Rogulia.
AS_OF = "2026-08-19"
STANDARD_RATES = {
    "AT": "20", "BE": "21", "BG": "20", "CY": "19", "CZ": "21", "DE": "19", "DK": "25",
    "EE": "24", "ES": "21", "FI": "25.5", "FR": "20", "GR": "24", "HR": "25", "HU": "27",
    "IE": "23", "IT": "22", "LT": "21", "LU": "17", "LV": "21", "MT": "18", "NL": "21",
    "PL": "23", "PT": "23", "RO": "21", "SE": "25", "SI": "22", "SK": "23",
}  # fmt: skip


def rules_for(home: str, *, buyers_rate: bool) -> list[Rule]:
    """With `buyers_rate`, consumers in other member states pay their own country's rate."""
    rules = [Rule(Decimal(0)), Rule(Decimal(STANDARD_RATES[home]), home)]
    for country in STANDARD_RATES:
        if country != home:
            rate = STANDARD_RATES[country if buyers_rate else home]
            rules += [Rule(Decimal(rate), country), Rule(Decimal(0), country, vies=True)]
    return rules
