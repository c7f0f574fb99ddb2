"""What the words in a column of statuses mean for access."""

import re

RUNS = "runs"
ENDING = "ending"
"""Cancelled: time up to a stated end is kept, and nothing renews."""
OVER = "over"
"""Gives no access, whatever its dates say. Time that has passed is kept as history."""
UNPAID = "unpaid"

_WORDS = {
    RUNS: """active, paid, current, complete, completed, confirmed, trial, trialing, trialling,
        comp, comped, complimentary, gift, lifetime, enabled, valid, yes, true, 1,
        aktiv, bezahlt, ja, actif, activo, attivo, actief, ativo""",
    ENDING: """cancelled, canceled, pending cancel, pending cancellation, non renewing,
        gekündigt, annulé, résilié, cancelado, opgezegd""",
    OVER: """expired, inactive, ended, lapsed, former, churned, disabled, suspended, paused,
        deleted, banned, blocked, revoked, none, no, false, 0,
        abgelaufen, inaktiv, beendet, nein, expiré, inactif, inactivo, scaduto, verlopen""",
    UNPAID: """unpaid, pending, failed, declined, refunded, disputed, chargeback, charged back,
        past due, overdue, on hold, incomplete, incomplete expired, abandoned,
        unbezahlt, erstattet, storniert""",
}
_MEANINGS = {word.strip(): kind for kind, words in _WORDS.items() for word in words.split(",")}


def find(text: str) -> str | None:
    return _MEANINGS.get(re.sub(r"[\s_-]+", " ", text[:40].casefold()))


def is_trial(text: str) -> bool:
    return find(text) == RUNS and text.casefold().startswith("trial")


def meaning(text: str, **own: str) -> str:
    """`own` has the words that one system uses in its own way, with `_` for a space or dash."""
    if kind := own.get(re.sub(r"[\s-]+", "_", text.casefold())) or find(text):
        return kind
    raise ValueError(
        f"“{text[:40]}” is not a known status. Write active, cancelled, expired or unpaid, "
        "or pass the column over (--column)."
    )
