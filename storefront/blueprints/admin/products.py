"""Levels and credit packages."""

from storefront.blueprints.admin.lists import Column
from storefront.blueprints.admin.shelves import PUBLISHED, add_screens
from storefront.models.products import Product
from storefront.rules.money import Money
from storefront.services.settings import General

TITLE = Column("Title", lambda product: product.title, Product.title)
PRICE = Column(
    "Price", lambda row: Money(row.price, General.current().currency), Product.price, numeric=True
)

add_screens(
    "levels",
    title="Levels",
    singular="level",
    menu=("Catalogue", 10),
    columns=[TITLE, Column("Length", lambda level: level.length), PRICE, PUBLISHED],
    empty="A level is a membership that you sell. Add your first one.",
    label=lambda level: level.title,
)
add_screens(
    "packages",
    title="Credit packages",
    singular="package",
    menu=("Catalogue", 20),
    columns=[
        TITLE,
        Column("Credits", lambda package: package.credits, Product.credits, numeric=True),
        Column("Valid", lambda package: package.valid),
        PRICE,
        PUBLISHED,
    ],
    empty="Packages let members buy credits for downloads. Add your first one.",
    label=lambda package: package.title,
)
