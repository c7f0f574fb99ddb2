"""Groups in the catalogue."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from storefront.db import session
from storefront.models.groups import Group
from storefront.services.catalog.shelf import Shelf
from storefront.services.fields import Flag, Name, Schema


class GroupEntry(Schema):
    name: Name
    default: Flag = Field(False, title="Every new account joins")


class Groups(Shelf):
    name, model, entry, key = "groups", Group, GroupEntry, "name"
    rank = 10

    def find(self, data: Mapping[str, Any]) -> Group | None:
        wanted = str(data.get("name", "")).strip().casefold()
        return next((g for g in session.scalars(self.query()) if g.name.casefold() == wanted), None)
