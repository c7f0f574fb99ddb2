"""Asks buyers for their library card, and keeps a file of the levels that each member holds."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flask import current_app
from stdnum import luhn

from storefront.services.plugins import Field, Plugin


class LibraryCard(Plugin):
    def fields(self, product: str) -> Sequence[Field]:
        return [Field("card", "Library card number", hint="The 8 digits on its back.")]

    def validate(self, name: str, value: str | bool) -> str | None:
        number = str(value)
        if name == "card" and not (len(number) == 8 and luhn.is_valid(number)):
            return "This is not a library card number. Please check its 8 digits."
        return None

    def prefill(
        self, member: Mapping[str, Any] | None, query: Mapping[str, str]
    ) -> Mapping[str, object]:
        """The library links to `/checkout/<slug>?card=...`."""
        return {"card": query["card"], "city": "Leipzig"} if "card" in query else {}

    def subscription_changed(self, member: Mapping[str, Any]) -> None:
        """Writes the whole state, since a listener may be called twice for one change."""
        folder = Path(current_app.instance_path, "library-cards")
        folder.mkdir(exist_ok=True)
        levels = [each["level"] for each in member["subscriptions"] if each["active"]]
        state = {"card": member["custom"].get("card", ""), "levels": levels}
        (folder / f"{member['id']}.json").write_text(json.dumps(state))

    member_refreshed = subscription_changed
