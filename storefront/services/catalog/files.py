"""Locations and listed files in the catalogue."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field
from sqlalchemy import select

from storefront.adapters.folders import clean_name
from storefront.config import config
from storefront.db import session
from storefront.errors import Conflict, Refused
from storefront.models.downloads import DEFAULT_LOCATION, File, Location
from storefront.rules.text import is_clean
from storefront.services import fields, locations
from storefront.services.catalog.shelf import Shelf
from storefront.services.fields import FileName, Flag, Markdown, Name, Schema, Widget

LocationName = Annotated[Name, Widget(choices=lambda: [(n, n) for n in locations.every()])]


class LocationEntry(Schema):
    name: Annotated[str, fields.matching(r"[^:\s][^:\n]{0,79}", "Give a name without a colon.")]
    path: FileName = Field(title="Folder", description="Absolute, or under the instance folder.")


class Locations(Shelf):
    name, model, entry, key = "locations", Location, LocationEntry, "name"
    rank = 10

    def check(self, entry: LocationEntry, row: Location | None) -> None:
        if row and row.name != entry.name:
            raise Refused("Links name their location, so it cannot be renamed.", "name")
        instance = config().instance
        folder = (instance / entry.path).resolve()
        if instance.is_relative_to(folder) or folder.is_relative_to(instance / "mail"):
            raise Refused("This folder holds the shop's own keys, database or mail.", "path")

    def delete(self, row: Location) -> None:
        if row.name == DEFAULT_LOCATION:
            raise Conflict("The default location cannot be deleted.")
        super().delete(row)


class FileEntry(Schema):
    title: Name
    name: Annotated[FileName, AfterValidator(clean_name)] = Field(title="File name")
    location: LocationName = DEFAULT_LOCATION
    description: Markdown = ""
    published: Flag = True


class Files(Shelf):
    name, model, entry, key = "files", File, FileEntry, "name"

    def find(self, data: Mapping[str, Any]) -> File | None:
        name, location = data.get("name"), data.get("location", DEFAULT_LOCATION)
        if not all(isinstance(part, str) and is_clean(part) for part in (name, location)):
            return None
        return session.scalar(
            select(File).join(Location).where(File.name == name, Location.name == location)
        )

    def read(self, row: File, name: str) -> Any:
        return row.location.name if name == "location" else getattr(row, name)

    def write(self, row: File, name: str, value: Any) -> None:
        if name == "location":
            locations.store(value)
            value = session.get_one(Location, locations.every()[value].id)
        setattr(row, name, value)
