"""Serving a signed link, and the member's list of files."""

import mimetypes
from collections.abc import Iterator
from typing import BinaryIO

from flask import Blueprint, Response, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_login import login_required
from werkzeug.exceptions import RequestedRangeNotSatisfiable
from werkzeug.http import http_date
from werkzeug.wsgi import wrap_file

from storefront.adapters.folders import OpenFile
from storefront.services import downloads, ledger
from storefront.services.formats import N_
from storefront.web import responses, slots, visitor

bp = Blueprint("downloads", __name__)
slots.add_to_menu("account", slots.MenuItem(N_("Downloads"), "downloads.shelf", 30))

PER_PAGE = 25
_CHUNK = 64 * 1024


def _is_prefetch() -> bool:
    said = (
        request.headers.get(name, "") for name in ("Sec-Purpose", "Purpose", "X-Purpose", "X-Moz")
    )
    return any(word in value.lower() for value in said for word in ("prefetch", "preview"))


def _span(file: OpenFile, etag: str) -> tuple[int, int] | None:
    """The one range asked for. Several ranges, or a file changed since, get the whole file."""
    asked = request.range
    unchanged = request.headers.get("If-Range", etag) in (etag, http_date(file.modified))
    if asked is None or asked.units != "bytes" or len(asked.ranges) != 1 or not unchanged:
        return None
    start, stop = asked.ranges[0]
    span = (
        (max(0, file.size + start), file.size)
        if start < 0
        else (start, min(stop or file.size, file.size))
    )
    if span[0] >= span[1]:
        raise RequestedRangeNotSatisfiable(file.size)
    return span


def _read(stream: BinaryIO, start: int, stop: int) -> Iterator[bytes]:
    stream.seek(start)
    while start < stop and (chunk := stream.read(min(_CHUNK, stop - start))):
        start += len(chunk)
        yield chunk


def _response(file: OpenFile, name: str) -> Response:
    etag = f'"{int(file.modified * 1000):x}-{file.size:x}"'
    span = _span(file, etag)
    start, stop = span or (0, file.size)
    response = Response(
        _read(file.stream, start, stop)
        if span
        else wrap_file(request.environ, file.stream, _CHUNK),
        206 if span else 200,
        content_type=mimetypes.guess_type(name)[0] or "application/octet-stream",
        direct_passthrough=span is None,
        headers={
            "Accept-Ranges": "bytes",
            "Content-Disposition": responses.disposition(name.rpartition("/")[2]),
            "Content-Length": str(stop - start),
            "Content-Security-Policy": "sandbox; default-src 'none'",
            "ETag": etag,
            "Last-Modified": http_date(file.modified),
        },
    )
    if span:
        response.headers["Content-Range"] = f"bytes {start}-{stop - 1}/{file.size}"
    response.call_on_close(file.stream.close)
    return response


@bp.get("/download/<token>")
@login_required
def download(token: str) -> ResponseReturnValue:
    link = downloads.read_link(token, visitor.current_member().id)
    if _is_prefetch():
        # Not a 2xx, or the browser would use this empty answer for the real click.
        return Response(status=412)
    file = downloads.open_file(link)
    try:
        response = _response(file, link.name)
        if request.method == "GET":
            downloads.charge(link, resuming="Range" in request.headers)
    except ledger.NotEnoughCredits as short:
        file.stream.close()
        session["after_credits"] = visitor.here()
        return redirect(url_for("shop.packages", short=short.needed - short.balance))
    except BaseException:
        file.stream.close()
        raise
    return response


@bp.get("/account/downloads")
@login_required
def shelf() -> str:
    member, page = visitor.current_member(), responses.page_number()
    search = request.args.get("q", "")[:200]
    found = downloads.shelf(member.id, search, (page - 1) * PER_PAGE, PER_PAGE + 1)
    return render_template(
        "account/downloads.html",
        files=found[:PER_PAGE],
        page=page,
        more=len(found) > PER_PAGE,
        search=search,
        balance=ledger.balance(member.id),
        always=downloads.ALWAYS,
    )
