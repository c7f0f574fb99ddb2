"""The admin's first page."""

from flask import render_template

from storefront.blueprints.admin.routing import CONCERNS, route


@route("/", get="access", menu=("Overview", "Dashboard", 0))
def dashboard() -> str:
    attention = [concern for source in CONCERNS for concern in source()]
    return render_template("admin/dashboard.html", title="Dashboard", attention=attention)
