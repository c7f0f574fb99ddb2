"""One search box for members, orders, invoices and licences."""

import re
import unicodedata

from flask import redirect, render_template, request
from flask.typing import ResponseReturnValue
from sqlalchemy import and_

from storefront.blueprints.admin.common.lists import PER_PAGE
from storefront.blueprints.admin.common.routing import route
from storefront.blueprints.admin.common.searching import matching
from storefront.blueprints.admin.licences.licences import LICENCES
from storefront.blueprints.admin.orders import invoices, orders
from storefront.blueprints.admin.people import members

_SHOWN = 5
_PLACES = (
    (members.LISTING, ".members"),
    (orders.LISTING, ".orders"),
    (invoices.LISTING, ".invoice_list"),
    (LICENCES, ".licences"),
)


def _as_meant(pasted: str) -> str:
    """Without what a mail program or a sentence puts around an address or a reference."""
    seen = "".join(char for char in pasted if unicodedata.category(char) != "Cf")
    words = " ".join(seen.split()).rstrip(".,;")
    address = re.search(r"(?:<|mailto:)+([^\s<>]+@[^\s<>]+)", words)
    return address[1] if address else words.removeprefix("#").strip()


@route("/search", get="access")
def search() -> ResponseReturnValue:
    words = _as_meant(request.args.get("q", "")[:200])
    found = [
        (listing, rows, endpoint)
        for listing, endpoint in (_PLACES if words else ())
        if (rows := listing.latest(matching(listing.search, words), count=_SHOWN + 1))
    ]
    shown = _SHOWN
    if not found and len(parts := re.findall(r"\w{3,}", words)[:3]) > 1 and " " in words:
        # A name with its family name first, or without its middle name.
        has_all = and_(*(matching(members.LISTING.search, part) for part in parts))
        # A whole page of them, since the list of members would find none by these words.
        if rows := members.LISTING.latest(has_all, count=PER_PAGE):
            found, shown = [(members.LISTING, rows, ".members")], PER_PAGE
    if len(found) == 1:
        listing, rows, _ = found[0]
        if len(rows) == 1 and listing.link and (url := listing.link(rows[0])):
            return redirect(url)
    return render_template(
        "admin/search.html", title="Search", words=words, found=found, shown=shown
    )
