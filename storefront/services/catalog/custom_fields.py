"""Custom checkout fields in the catalogue."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field
from sqlalchemy import select

from storefront.db import session
from storefront.errors import Refused
from storefront.models.custom_fields import CustomField
from storefront.models.products import Product
from storefront.services.catalog import slugs
from storefront.services.catalog.catalog_list import CatalogList
from storefront.services.catalog.products import ProductSlugs, referred
from storefront.services.common.fields import Flag, Line, Name, Schema, matching

FieldName = Annotated[
    str, matching(r"[a-z][a-z0-9_]{0,39}", "Use up to 40 small letters, digits and underscores.")
]


class FieldEntry(Schema):
    label: Name
    name: Annotated[FieldName, slugs.Follows("label")] = Field(
        description="Its name in the tag [CUSTOM:NAME] and in webhooks."
    )
    kind: Literal["text", "choice", "checkbox"] = "text"
    choices: list[Name] = Field([], max_length=300, description="For a choice: S, M, L.")
    hint: Line = Field("", description="Shown below the field.")
    required: Flag = Field(False, description="A required checkbox must be ticked.")
    products: ProductSlugs = Field(
        [], title="Only for these products", description="With none ticked, every checkout asks."
    )
    published: Flag = True


class CustomFields(CatalogList):
    name, model, entry, key = "custom_fields", CustomField, FieldEntry, "name"
    rank = 60

    def check(self, entry: FieldEntry, row: CustomField | None) -> None:
        if entry.kind == "choice" and not entry.choices:
            raise Refused("List the choices, with commas between them.", "choices")
        if any("," in choice for choice in entry.choices):
            raise Refused("A choice cannot contain a comma.", "choices")

    def completed(self, values: Mapping[str, Any], row: CustomField | None) -> Mapping[str, Any]:
        if values["name"]:
            return values
        names = CustomField.name.expression
        name = row.name if row else slugs.name_from_label(values["label"], names)
        return {**values, "name": name}

    def read(self, row: CustomField, name: str) -> Any:
        if name != "products":
            return super().read(row, name)
        chosen = select(Product.slug).where(Product.id.in_(row.product_ids))
        return list(session.scalars(chosen.order_by(Product.id)))

    def write(self, row: CustomField, name: str, value: Any) -> None:
        if name == "products":
            row.product_ids = [referred(Product, slug, name).id for slug in value]
        else:
            super().write(row, name, value)
