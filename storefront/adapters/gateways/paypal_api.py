"""Calls to PayPal's REST API: the access token, request ids and errors."""

import json
import time

from storefront.adapters.gateways.base import GatewayError, TurnedAway
from storefront.adapters.gateways.remote import Json, RemoteGateway, json_of


class Refusal(GatewayError):
    def __init__(self, answer: Json) -> None:
        first = (answer.get("details") or [{}])[0]
        self.issue = str(first.get("issue") or answer.get("name"))
        self.not_found = answer.get("name") == "RESOURCE_NOT_FOUND"
        super().__init__(f"{self.issue}: {first.get('description') or answer.get('message')}")


class PayPalApi(RemoteGateway):
    api_urls = ("https://api-m.paypal.com", "https://api-m.sandbox.paypal.com")
    _token: tuple[str, float] = ("", 0)

    def _new_token(self) -> str:
        answer = self.send(
            "POST",
            "/v1/oauth2/token",
            auth=(self.options["client_id"], self.options["client_secret"]),
            data={"grant_type": "client_credentials"},
        )
        if answer.is_error:
            raise TurnedAway("PayPal gave no access token.")
        said = json_of(answer)
        self._token = (said["access_token"], time.monotonic() + said["expires_in"] - 60)
        return self._token[0]

    def call(self, path: str, body: Json | str | None = None, request_id: str = "") -> Json:
        """A POST if there is a body, which may be JSON text already."""
        content = json.dumps(body) if isinstance(body, dict) else body
        headers = {"Content-Type": "application/json", "Prefer": "return=representation"}
        if request_id:
            headers["PayPal-Request-Id"] = request_id

        def send(token: str) -> Json:
            answer = self.send(
                "GET" if body is None else "POST",
                path,
                content=content,
                headers=headers | {"Authorization": f"Bearer {token}"},
            )
            said: Json = json_of(answer)
            if answer.is_error:
                raise Refusal(said)
            return said

        token, good_until = self._token
        if time.monotonic() < good_until:
            try:
                return send(token)
            except TurnedAway:
                # PayPal can withdraw a token before its time.
                self._token = ("", 0)
        return send(self._new_token())
