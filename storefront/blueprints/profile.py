"""The member's details, password and sessions."""

from flask import Blueprint, flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from flask_babel import gettext as _
from flask_babel import lazy_gettext as _l
from flask_login import login_required

from storefront.services import accounts, members, sessions
from storefront.services.formats import N_
from storefront.web import forms, slots, visitor
from storefront.web.visitor import current_member

bp = Blueprint("profile", __name__, url_prefix="/account")
slots.add_to_menu("account", slots.MenuItem(N_("Profile"), "profile.details", 85))
slots.add_to_menu("account", slots.MenuItem(N_("Security"), "profile.security", 90))

_BROWSERS = (("Edg", "Edge"), ("Firefox", "Firefox"), ("Chrome", "Chrome"), ("Safari", "Safari"))
_SYSTEMS = ("Windows", "Android", "iPhone", "iPad", "Mac", "Linux")


class DetailsForm(forms.BillingForm):
    name = forms.line(_l("Name"), required=True, fill="name")


class PasswordForm(forms.Form):
    current = forms.current_password(_l("Current password"))
    password = forms.new_password(_l("New password"))


@bp.app_template_filter()
def device(agent: str) -> str:
    browser = next((name for mark, name in _BROWSERS if mark in agent), None)
    system = next((name for name in _SYSTEMS if name in agent), None)
    return ", ".join(filter(None, (browser, system))) or _("Unknown browser")


@bp.route("/profile", methods=["GET", "POST"])
@login_required
def details() -> ResponseReturnValue:
    form = DetailsForm(obj=current_member())
    if form.validate_on_submit():
        with form.refusals():
            members.save_details(current_member(), form.name.data or "", form.billing)
            flash(_("Your details are saved."))
            return redirect(url_for(".details"))
    return render_template("account/profile.html", form=form), form.status


@bp.route("/security", methods=["GET", "POST"])
@login_required
def security() -> ResponseReturnValue:
    form, member, this_one = PasswordForm(), current_member(), visitor.session_id() or 0
    if form.validate_on_submit():
        with form.refusals():
            old, new = form.current.data or "", form.password.data or ""
            accounts.change_password(member, old, new, visitor.address(), this_one)
            flash(_("Your password is changed, and your other sessions have ended."))
            return redirect(url_for(".security"))
    page = render_template(
        "account/security.html", form=form, sessions=sessions.of(member), this_one=this_one
    )
    return page, form.status


@bp.post("/sessions/<int:session_id>/end")
@login_required
def end_session(session_id: int) -> ResponseReturnValue:
    sessions.end(current_member(), session_id)
    flash(_("That session has ended."))
    return redirect(url_for(".security"))
