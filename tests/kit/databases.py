"""An empty database for each test: SQLite, or PostgreSQL if its URL is in the environment."""

import os
import secrets
import sqlite3
from contextlib import closing, contextmanager

from sqlalchemy import create_engine, event, make_url, text

from storefront.config import database_url
from storefront.extensions import metadata

POSTGRESQL_URL = os.environ.get("STOREFRONT_TEST_DATABASE_URL")


@contextmanager
def postgresql_database(server_url):
    """The URL of a new, empty database on that server."""
    server, name = make_url(database_url(server_url)), f"storefront_{secrets.token_hex(6)}"
    engine = create_engine(server, isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.execute(text(f"CREATE DATABASE {name}"))
    try:
        yield server.set(database=name).render_as_string(hide_password=False)
    finally:
        with engine.connect() as connection:
            connection.execute(text(f"DROP DATABASE {name} WITH (FORCE)"))
        engine.dispose()


def tune_sqlite(engine):
    @event.listens_for(engine, "do_connect")
    def keep_every_statement_prepared(_dialect, _record, _arguments, options):
        options["cached_statements"] = 5000

    @event.listens_for(engine, "connect")
    def never_wait_for_the_disk(connection, _record):
        """That proves nothing here. The servers that tests start do wait."""
        connection.execute("PRAGMA synchronous=OFF")


class Rewinder:
    """Remembers a freshly migrated database, and puts it back far faster than migrating again."""

    def __init__(self, engine):
        self.engine = engine
        if engine.name == "sqlite":
            self.copy = sqlite3.connect(":memory:")
            with closing(sqlite3.connect(engine.url.database)) as source:
                source.backup(self.copy)
        else:
            with engine.connect() as connection:
                # In order, since a row may refer to an earlier one of its own table.
                self.rows = {
                    table: connection.execute(table.select().order_by(*table.primary_key))
                    .mappings()
                    .all()
                    for table in metadata.sorted_tables
                }

    def rewind(self):
        if self.engine.name == "sqlite":
            with closing(sqlite3.connect(self.engine.url.database)) as target:
                target.execute("PRAGMA synchronous=OFF")
                self.copy.backup(target)
            return
        with self.engine.begin() as connection:
            emptied = "; ".join(f'DELETE FROM "{table.name}"' for table in reversed(self.rows))
            connection.exec_driver_sql(emptied)
            for table, rows in self.rows.items():
                if rows:
                    connection.execute(table.insert(), [dict(row) for row in rows])

    def close(self):
        if self.engine.name == "sqlite":
            self.copy.close()


class Refiller(Rewinder):
    """For a nearly empty SQLite database. It puts back the rows, unless the schema has changed.

    Copying the whole file makes each connection read the schema and prepare its statements again.
    """

    def __init__(self, engine):
        super().__init__(engine)
        self.target = sqlite3.connect(engine.url.database)
        self.target.execute("PRAGMA synchronous=OFF")
        self.version = self._schema_version()
        tables = dict(self.copy.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'"))
        self.indexes = [name for name, sql in tables.items() if "USING fts5" in sql]
        # SQLite's own come last, since inserting into the others moves its sequences.
        self.rows = {
            name: self.copy.execute(f'SELECT * FROM "{name}"').fetchall()
            for name in sorted(tables, key=lambda name: name.startswith("sqlite_"))
            if not name.startswith(tuple(self.indexes))
        }

    def _schema_version(self):
        return self.target.execute("PRAGMA schema_version").fetchall()

    def rewind(self):
        if self._schema_version() != self.version:
            super().rewind()
            self.version = self._schema_version()
            return
        with self.target as target:
            for name, rows in self.rows.items():
                if target.execute(f'SELECT * FROM "{name}"').fetchall() != rows:
                    target.execute(f'DELETE FROM "{name}"')
                    for row in rows:
                        marks = ", ".join("?" * len(row))
                        target.execute(f'INSERT INTO "{name}" VALUES ({marks})', row)
            for name in self.indexes:
                target.execute(f"INSERT INTO {name} ({name}) VALUES ('rebuild')")

    def close(self):
        self.target.close()
        super().close()
