"""The floor: a bare signed-in Flask page with one user query and one ten-row query."""

import os

from flask import Flask, render_template
from flask_login import LoginManager, UserMixin, current_user, login_required, login_user
from flask_sqlalchemy import SQLAlchemy
from jinja2 import DictLoader

PAGE = "<h1>{{ current_user.name }}</h1>{% for row in rows %}<p>{{ row.title }}</p>{% endfor %}"

app = Flask(__name__)
app.config.update(SECRET_KEY="floor", SQLALCHEMY_DATABASE_URI=os.environ["FLOOR_DATABASE_URL"])
app.jinja_loader = DictLoader({"page.html": PAGE})
db = SQLAlchemy(app)
LoginManager(app).user_loader(lambda user_id: db.session.get(User, int(user_id)))


class User(UserMixin, db.Model):
    id = db.Column(db.Integer, primary_key=True)
    name = db.Column(db.Text)


class Row(db.Model):
    id = db.Column(db.Integer, primary_key=True)
    user_id = db.Column(db.Integer, index=True)
    title = db.Column(db.Text)


@app.get("/healthz")
def health():
    return "ok"


@app.get("/enter")
def enter():
    db.create_all()
    user = User(name="Ada")
    db.session.add(user)
    db.session.flush()
    db.session.add_all(Row(user_id=user.id, title=f"Row {number}") for number in range(10))
    db.session.commit()
    login_user(user)
    return "ok"


@app.get("/")
@login_required
def page():
    rows = db.session.scalars(db.select(Row).filter_by(user_id=current_user.id).limit(10)).all()
    return render_template("page.html", rows=rows)
