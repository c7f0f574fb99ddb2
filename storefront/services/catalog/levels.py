"""Levels in the catalogue."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from storefront.models.products import Level
from storefront.services import subscriptions
from storefront.services.catalog.products import ProductBasics, ProductShelf, ProductTexts
from storefront.services.fields import Count, Days, Length


class _LevelTerms(ProductBasics):
    length: Length = Field(description="Such as “30 days”, “1 month”, “1 year” or “forever”.")
    credit_price: Count | None = Field(
        None, title="Price in credits", description="Empty: not for sale in credits."
    )
    trial_days: Days = Field(0, title="Days of free trial")
    reminder_days: list[Annotated[Days, Field(ge=1)]] = Field(
        [], max_length=10, description="Days before the end, such as 30, 7."
    )


class LevelEntry(ProductTexts, _LevelTerms):
    pass


class Levels(ProductShelf):
    name, model, entry = "levels", Level, LevelEntry

    def saved(self, row: Level, before: Mapping[str, Any]) -> None:
        if before and before["reminder_days"] != row.reminder_days:
            subscriptions.reschedule_reminders(row)
