"""Counts for "Needs attention". The dashboard takes a dozen, so each query is built only once."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import ColumnElement, func, select

from storefront.lookups import Lookup


def counter(rows: Any, *conditions: ColumnElement[bool]) -> Callable[[], int]:
    """`rows` is a model or a subquery. No condition may depend on the time, or hold a list."""
    lookup = Lookup(select(func.count()).select_from(rows).where(*conditions))
    return lambda: int(lookup.firsts()[0])
