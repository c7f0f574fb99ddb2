"""The seller's stylesheet and images, and the health check."""

from flask import Blueprint, Response, send_from_directory
from sqlalchemy import text

from storefront.config import config
from storefront.db import session
from storefront.web import templating

bp = Blueprint("site", __name__)


@bp.get("/healthz")
def health() -> Response:
    session.execute(text("SELECT token FROM revision"))
    return Response("ok", mimetype="text/plain")


@bp.get("/theme.css")
def theme() -> Response:
    headers = {"Cache-Control": f"public, max-age={templating.YEAR}"}
    return Response(templating.theme()[0], mimetype="text/css", headers=headers)


@bp.get("/media/<string(maxlength=100):name>")
def media(name: str) -> Response:
    response = send_from_directory(config().instance / "media", name, max_age=86400)
    response.headers["Content-Security-Policy"] = "sandbox; default-src 'none'"
    return response
