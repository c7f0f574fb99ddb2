"""One shop, driven through its commands, its API and its pages."""

import email
import email.policy
import json
import re
from datetime import datetime

import httpx

from storefront import jobs
from storefront.adapters.gateways.base import Kind
from storefront.services.catalog import catalog_file
from storefront.services.common import books
from storefront.services.gateways import gateways
from storefront.services.people import api_keys, members
from tests.kit.browser import PASSWORD, Visitor

GOLD = {"slug": "gold", "title": "Gold", "price": "100.00", "length": "30 days"}
PACK = {"slug": "pack", "title": "Ten credits", "price": "10.00", "credits": 10}


def utc(text):
    return datetime.fromisoformat(text if text.endswith("Z") else text + "Z")


class Shop:
    def __init__(self, app, environ, key=None):
        self.app, self.environ = app, environ
        self.config = app.extensions["storefront.config"]
        self.folder, self.base_url = self.config.instance, self.config.base_url
        self.transport = httpx.WSGITransport(app=self._serve)
        self.check_books = True
        with self.inside():
            self.key = key or api_keys.create("tests")

    def _serve(self, environ, start_response):
        # WSGI wants the path's bytes as Latin-1, and httpx hands over decoded text.
        environ["PATH_INFO"] = environ["PATH_INFO"].encode().decode("latin-1")
        return self.app(environ, start_response)

    def inside(self):
        """For calling services. Leave it before making requests, which would share its session."""
        return self.app.app_context()

    def command(self, *args, **options):
        return self.app.test_cli_runner().invoke(args=list(map(str, args)), **options)

    def load(self, **catalog):
        with self.inside():
            catalog_file.load(catalog)

    def settings(self, **values):
        self.load(settings=values)

    def jobs(self):
        with self.inside():
            result = jobs.run()
        assert not result.failed
        return result.done

    def problems(self):
        with self.inside():
            return books.verify()

    def guest(self):
        return Visitor(self.base_url, self.transport)

    def signed_in(self, address):
        visitor = self.guest()
        page = visitor.sign_in(address, follow=False)
        assert page.response.is_redirect, page
        assert "/login" not in page.response.headers["Location"], page
        return visitor

    def join(self, name="ada", credits=0, **more):
        """A confirmed member's address."""
        address = f"{name}@example.com"
        self.post(
            "/members", **{"email": address, "name": name.title(), "password": PASSWORD} | more
        )
        if credits:
            self.post(f"/members/{address}/credits/add", credits=credits, label="Opening balance")
        return address

    def admin(self, name="boss"):
        """A signed-in administrator."""
        with self.inside():
            members.create_administrator(f"{name}@example.com", PASSWORD)
        return self.signed_in(f"{name}@example.com")

    def call(self, method, path, headers=None, **options):
        headers = {"Authorization": f"Bearer {self.key}"} | (headers or {})
        return self.guest().request(method, f"/api/v1{path}", headers=headers, **options)

    def get(self, path, **params):
        answer = self.call("GET", path, params=params)
        assert answer.is_success, answer.text
        return answer.json()

    def post(self, path, /, **body):
        answer = self.call("POST", path, json=body)
        assert answer.is_success, answer.text
        return answer.json()

    def member(self, address):
        return self.get(f"/members/{address}")

    def balance(self, address):
        return self.member(address)["balance"]

    def orders(self, address):
        """Newest first."""
        return self.get("/orders", member=address)["orders"]

    def states(self, address):
        return [order["state"] for order in self.orders(address)]

    def periods(self, address):
        """Each subscription's start and end, to the minute."""
        found = self.member(address)["subscriptions"]
        return [(each["starts"][:16], each["ends"] and each["ends"][:16]) for each in found]

    def paid(self, address):
        """The money of each completed order that cost any, oldest first."""
        done = (order for order in self.orders(address)[::-1] if order["state"] == "completed")
        return [order["gross"] for order in done if float(order["gross"])]

    def holds(self, address):
        found = self.member(address)["subscriptions"]
        return sorted({each["level"] for each in found if each["active"]})

    def renews(self, address):
        return sorted(each["level"] for each in self.member(address)["plans"] if each["auto_renew"])

    def link(self, address, file="guide.pdf", content=b"0123456789", **options):
        path = self.folder / options.get("location", "files") / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return self.post(f"/members/{address}/download-links", file=file, **options)["url"]

    def signed_report(self, order, kind=Kind.PAID, **changes):
        """Request options for a genuine report of the test gateway."""
        said = {
            "kind": kind,
            "reference": order["reference"],
            "id": f"{kind}-{order['reference']}",
            "amount": int(order["gross"].replace(".", "")),
            "currency": order["currency"],
        }
        body = json.dumps(said | changes).encode()
        with self.inside():
            return {
                "content": body,
                "headers": {"X-Test-Signature": gateways.get("test").sign(body)},
            }

    def report(self, order, kind=Kind.PAID, **changes):
        answer = self.guest().post("/webhooks/test", **self.signed_report(order, kind, **changes))
        assert answer.status_code == 200, answer.text

    def mails(self, key=None):
        """Run the jobs, then read what was delivered, oldest first."""
        self.jobs()
        files = sorted((self.folder / "mail").glob(f"*-{key or '*'}.eml"))
        return [
            email.message_from_bytes(f.read_bytes(), policy=email.policy.default) for f in files
        ]

    def mailed_text(self, key):
        return self.mails(key)[-1].get_body(("plain",)).get_content()

    def mailed_link(self, key):
        return re.search(r"https?://\S+", self.mailed_text(key))[0]
