"""Running the seller's statements on another system's database."""

import sqlite3
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, NullPool, create_engine, make_url, text
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from storefront.adapters.webhooks import TIMEOUT_SECONDS, Failed, Unreachable
from storefront.rules.statements import Statement

_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mysql+pymysql",
    "sqlite": "sqlite",
}


def read_url(address: str) -> URL:
    """Raises ValueError, with a message that does not repeat the address."""
    try:
        url = make_url(address)
        url = url.set(drivername=_DRIVERS[url.get_backend_name()])
    except (ArgumentError, KeyError, ValueError):
        raise ValueError(
            "Give an address such as mysql://user:password@host/database, "
            "postgresql://… or sqlite:////path/to/file.db."
        ) from None
    if not url.database:
        raise ValueError("The address must end in the database's name.")
    if "@" in (url.host or "") + url.database and url.drivername != "sqlite":
        raise ValueError("Write an @ in the password as %40.")
    return url


def place(url: URL) -> str:
    return str(URL.create(url.get_backend_name(), None, None, url.host, url.port, url.database))


def same_database(one: URL, other: URL) -> bool:
    def identity(url: URL) -> object:
        if url.drivername == "sqlite":
            return Path(url.database or "").resolve()
        host = "localhost" if url.host in (None, "127.0.0.1", "::1") else url.host
        return url.get_backend_name(), host, url.port or 5432, url.database

    return identity(one) == identity(other)


def _open_sqlite(path: str) -> sqlite3.Connection:
    """It neither creates a file nor opens a second one, such as the shop's own."""
    connection = sqlite3.connect(
        f"{Path(path).resolve().as_uri()}?mode=rw", uri=True, timeout=TIMEOUT_SECONDS
    )
    connection.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
    return connection


def _engine(url: URL) -> Engine:
    waits: dict[str, Any] = {"connect_timeout": TIMEOUT_SECONDS}
    if url.drivername == "sqlite":
        path = url.database or ""
        return create_engine("sqlite://", creator=lambda: _open_sqlite(path), poolclass=NullPool)
    if url.get_backend_name() == "mysql":
        waits |= {"read_timeout": TIMEOUT_SECONDS, "write_timeout": TIMEOUT_SECONDS}
    return create_engine(url, connect_args=waits, poolclass=NullPool)


def _said(error: Exception, url: URL) -> str:
    message = " ".join(str(getattr(error, "orig", None) or error).split())
    return message.replace(url.password, "***") if url.password else message


def run(address: str, statements: Sequence[Statement], values: Mapping[str, object]) -> None:
    """All the statements or none, in one transaction."""
    url = read_url(address)
    try:
        connection = _engine(url).connect()
    except ImportError as error:
        raise Unreachable(f"The driver {error.name} is not installed.") from None
    except (SQLAlchemyError, TypeError, ValueError) as error:
        raise Unreachable(_said(error, url)) from None
    try:
        with connection, connection.begin():
            if url.get_backend_name() == "postgresql":
                connection.exec_driver_sql(f"SET LOCAL statement_timeout = '{TIMEOUT_SECONDS}s'")
            for each in statements:
                bound = {f"p{n}": values[name] for n, name in enumerate(each.placeholders)}
                connection.execute(text(each.sql), bound)
    except SQLAlchemyError as error:
        raise Failed(_said(error, url)) from None
