"""The named places where files live, and the files that the shop lists."""

from flask_babel import gettext as _
from sqlalchemy import select

from storefront.adapters.folders import Folder
from storefront.config import config
from storefront.errors import NotFound
from storefront.models.downloads import DEFAULT_LOCATION, File, Location
from storefront.services.cache import cached, detached


@cached
def every() -> dict[str, Location]:
    return {row.name: row for row in detached(select(Location).order_by(Location.name))}


def store(name: str) -> Folder:
    if name not in every():
        raise NotFound(_("There is no location “%(name)s”.", name=name[:80]), "location")
    return Folder(config().instance / every()[name].path)


def split(file: str) -> tuple[str, str]:
    """Read `report.pdf:ebooks` as a name and a location. A name may contain colons itself."""
    name, colon, location = file.rpartition(":")
    return (name, location) if colon and location in every() else (file, DEFAULT_LOCATION)


@cached
def listed_files() -> list[File]:
    return detached(select(File).filter_by(published=True).order_by(File.title, File.id))
