"""Handing a finished message to an SMTP server, or to a folder of `.eml` files."""

import smtplib
import ssl
from email.message import EmailMessage
from pathlib import Path
from urllib.parse import unquote, urlsplit

_PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}
_TIMEOUT_SECONDS = 20


class MailError(Exception):
    """This message was not accepted."""


class ServerDown(MailError):
    """No message would be accepted now."""


def connect(url: str) -> smtplib.SMTP:
    parts = urlsplit(url)
    try:
        host, port = parts.hostname or "", parts.port or _PORTS[parts.scheme]
        server = (
            smtplib.SMTP_SSL(
                host, port, timeout=_TIMEOUT_SECONDS, context=ssl.create_default_context()
            )
            if parts.scheme == "smtps"
            else smtplib.SMTP(host, port, timeout=_TIMEOUT_SECONDS)
        )
        if parts.scheme == "smtp+starttls":
            server.starttls(context=ssl.create_default_context())
        if parts.username:
            server.login(unquote(parts.username), unquote(parts.password or ""))
    except (OSError, ValueError) as error:
        raise ServerDown(f"Cannot use the mail server {parts.hostname}: {error}") from error
    return server


def send(url: str, message: EmailMessage) -> None:
    server = connect(url)
    try:
        server.send_message(message)
    except OSError as error:
        raise MailError(f"The mail server did not take the message: {error}") from error
    finally:
        server.close()


def write(path: Path, message: EmailMessage) -> None:
    draft = path.with_suffix(".part")
    try:
        path.parent.mkdir(exist_ok=True)
        draft.write_bytes(message.as_bytes())
        draft.replace(path)
    except OSError as error:
        raise ServerDown(f"Cannot write to {path.parent}: {error.strerror}") from error
