"""Download products in the catalogue, and making one from uploaded files."""

import secrets
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Annotated, Any

from pydantic import Field
from sqlalchemy import Select, select
from sqlalchemy.orm import selectinload

from storefront.db import after_commit, lock_row, session, writing
from storefront.errors import Refused
from storefront.models.downloads import DEFAULT_LOCATION, DownloadProduct, ProductFile
from storefront.services.catalog.catalog_list import CATALOG_LISTS
from storefront.services.catalog.downloads import Category
from storefront.services.catalog.products import ProductBasics, ProductList, ProductTexts
from storefront.services.common import cautions
from storefront.services.common.fields import Count, FileName, Flag, Widget
from storefront.services.downloads import locations, sold_files

MOST_FILES = 100
_OWN_FOLDERS = "products/"


class _DownloadTerms(ProductBasics):
    credit_price: Count | None = Field(
        None, title="Price in credits", description="Empty: not for sale in credits."
    )
    pay_what_you_want: Flag = Field(
        False, description="The price is then the least, and the buyer may type more."
    )
    files: Annotated[list[FileName], Widget("lines")] = Field(
        min_length=1,
        max_length=MOST_FILES,
        description="One a line, as name or name:location. Earlier buyers get what is listed here.",
    )
    category: Category = ""


class DownloadEntry(ProductTexts, _DownloadTerms):
    pass


def _resolved(files: Sequence[str]) -> list[tuple[str, str]]:
    """Each name and location, once."""
    return list(dict.fromkeys(locations.resolve(file, field="files") for file in files))


def spelled(name: str, location: str) -> str:
    plain = location == DEFAULT_LOCATION and locations.split(name) == (name, location)
    return name if plain else f"{name}:{location}"


class DownloadProducts(ProductList):
    name, model, entry = "downloads", DownloadProduct, DownloadEntry

    def query(self) -> Select[Any]:
        return super().query().options(selectinload(DownloadProduct.files))

    def check(self, entry: DownloadEntry, row: DownloadProduct | None) -> None:
        super().check(entry, row)
        for name, location in _resolved(entry.files):
            if entry.published and locations.is_missing(location, name):
                raise Refused(
                    f"The location “{location}” has no file “{name}”, so this cannot be published.",
                    "files",
                )

    def read(self, row: DownloadProduct, name: str) -> Any:
        if name == "files":
            return [spelled(file.name, file.location) for file in row.files]
        return getattr(row, name)

    def write(self, row: DownloadProduct, name: str, value: Any) -> None:
        if name != "files":
            return super().write(row, name, value)
        stored = {(file.name, file.location): file for file in row.files}
        row.files = [
            stored.get(key) or ProductFile(name=key[0], location=key[1]) for key in _resolved(value)
        ]
        for position, file in enumerate(row.files):
            file.position = position
        return None

    def saved(self, row: DownloadProduct, before: Mapping[str, Any]) -> None:
        product_id = row.id
        if row.published and any(locations.named(file.location).bucket for file in row.files):
            after_commit(lambda: sold_files.ask_buckets(sold_files.of(product_id)))
            # No bucket is asked within a transaction, so the answer comes too late to refuse.
            title = row.title
            cautions.add(lambda: _lost_file(product_id, title))


def _lost_file(product_id: int, title: str) -> str | None:
    lost = select(ProductFile).filter_by(product_id=product_id, lost=True)
    file = session.scalar(lost.order_by(ProductFile.position).limit(1))
    if file is None:
        return None
    return f"The location “{file.location}” has no file “{file.name}”, so “{title}” is not sold."


@dataclass(frozen=True)
class Upload:
    filename: str
    stream: IO[bytes]


def _checked_names(uploads: Sequence[Upload]) -> list[str]:
    if not uploads:
        raise Refused("Choose a file.", "upload")
    names: list[str] = []
    for upload in uploads:
        # Some browsers send the whole path, and macOS writes accents as characters of their own.
        name = upload.filename.replace("\\", "/").rpartition("/")[2].strip()
        name = locations.resolve(unicodedata.normalize("NFC", name), DEFAULT_LOCATION, "upload")[0]
        if len(name.encode()) > 255:
            raise Refused(f"The name “{name[:40]}…” is too long. Please shorten it.", "upload")
        if name.casefold() in map(str.casefold, names):
            raise Refused(f"Two files are named “{name}”. Please rename one.", "upload")
        if not upload.stream.read(1):
            raise Refused(f"“{name}” is empty. To sell a folder, zip it first.", "upload")
        upload.stream.seek(0)
        names.append(name)
    return names


def store(slug: str, uploads: Sequence[Upload], present: Sequence[ProductFile] = ()) -> list[str]:
    """Returns their names for `files`. An upload replaces a present file of the same name.

    New files go in a folder of the product's own, where they can overwrite nobody else's.
    """
    names = _checked_names(uploads)
    places = {file.base_name: (file.name, file.location) for file in present}
    if len(present) + len(set(names) - places.keys()) > MOST_FILES:
        raise Refused(f"A product has at most {MOST_FILES} files. Please zip them.", "upload")
    files = []
    folder = f"{_OWN_FOLDERS}{slug}-{secrets.token_hex(3)}"
    for base, upload in zip(names, uploads, strict=True):
        name, location = places.get(base) or (f"{folder}/{base}", DEFAULT_LOCATION)
        locations.put(location, name, upload.stream, replace=base in places)
        files.append(spelled(name, location))
    return files


def add_files(product: DownloadProduct, uploads: Sequence[Upload]) -> None:
    stored = store(product.slug, uploads, sold_files.of(product.id))
    catalog_list = CATALOG_LISTS["downloads"]
    with writing():
        lock_row("revision", 1)
        # Not through `save`, which would refuse while another of its files is still missing.
        catalog_list.write(product, "files", [*catalog_list.read(product, "files"), *stored])
        session.flush()
        catalog_list.saved(product, {})
