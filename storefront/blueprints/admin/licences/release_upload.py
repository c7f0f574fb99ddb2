"""Uploading a release's file and publishing it in one step."""

from flask import flash, jsonify, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import select
from werkzeug.datastructures import FileStorage
from wtforms import FileField, SelectChoice, SelectField, TextAreaField

from storefront.blueprints.admin.common.routing import log, may, route
from storefront.db import session, writing
from storefront.errors import Conflict, Refused
from storefront.models.downloads import DEFAULT_LOCATION
from storefront.models.licences import Release
from storefront.services.catalog.catalog_list import CATALOG_LISTS
from storefront.services.common import fields
from storefront.services.downloads import locations
from storefront.services.downloads.download_terms import Downloads
from storefront.services.licences import software
from storefront.web import forms, security


class ReleaseForm(forms.Form):
    software = SelectField("Software")
    version = forms.line("Version", required=True, description="Such as 1.4.2.")
    upload = FileField("File", render_kw={"required": True})
    location = SelectField("Location", default=DEFAULT_LOCATION)
    notes = TextAreaField("Notes", description="Markdown. Sites show them with the update.")


def _body_limit() -> int:
    allowed = Downloads.current().max_upload_mb << 20 if may("create") else 0
    return security.MAX_REQUEST_BYTES + allowed


def _publish(form: ReleaseForm, upload: FileStorage | None) -> None:
    if not upload:
        raise Refused("Choose a file.", "upload")
    catalog_list = CATALOG_LISTS["releases"]
    entry = {name: form[name].data or "" for name in ("software", "version", "location", "notes")}
    fields.validate(catalog_list.entry, entry | {"file": "to follow"})
    if catalog_list.find(entry):
        raise Conflict("This version is already released.", "version")
    # A folder for each version, since builds tend to have the same name.
    base = (upload.filename or "").replace("\\", "/").split("/")[-1].strip()[-200:]
    path = f"releases/{entry['software']}/{entry['version']}/{base}"
    name, location = locations.resolve(path, entry["location"], "upload")
    in_use = session.scalar(select(Release.id).filter_by(file=name).limit(1))
    locations.put(location, name, upload.stream, replace=not in_use)
    with writing():
        release = catalog_list.save(entry | {"file": name})
        log("Uploaded release", f"{release.software.title} {release.version}")


@route("/releases/upload", get="create", post="create")
@security.allow_body(_body_limit)
def releases_upload() -> ResponseReturnValue:
    form = ReleaseForm(data={"software": request.args.get("software")})
    form.software.choices = [SelectChoice(s.slug, s.title) for s in software.every().values()]
    form.location.choices = [SelectChoice(name, name) for name in locations.every()]
    limit, back = Downloads.current().max_upload_mb, url_for(".releases")
    form.upload.description = f"Up to {limit} MB."
    if may("edit"):
        form.notes.render_kw = {"data-preview": url_for(".preview")}
    wants_json = request.accept_mimetypes.best == "application/json"
    if form.validate_on_submit():
        with form.refusals():
            _publish(form, request.files.get("upload"))
            flash("Released. Sites with support get it when they next check.")
            return jsonify(next=back) if wants_json else redirect(back)
    if wants_json:
        return jsonify(problem=" ".join(errors[0] for errors in form.errors.values())), 400
    page = render_template(
        "admin/licences/upload.html", title="Upload a release", form=form, limit=limit, back=back
    )
    return page, form.status
