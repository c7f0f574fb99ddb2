"""A short way for the few SELECTs that nearly every page makes: their SQL goes to the driver.

A database answers one of them in a fraction of the time that SQLAlchemy spends around it. Inside
a write or a consistent read they take the ordinary way, and so they do whenever something listens
to the engine.
"""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from sqlalchemy import Connection, Dialect, Select, inspect
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session, make_transient_to_detached

from storefront.db import on_sqlite, session

Rows = Sequence[Sequence[Any]]


class _Plan:
    """The SQL text of a query, and how its values are converted on the way in and out."""

    def __init__(self, query: Select[*tuple[Any, ...]], dialect: Dialect) -> None:
        self.dialect = dialect
        self.columns: list[Any] = list(query.selected_columns)
        self.mapper = inspect(query.column_descriptions[0]["type"], raiseerr=False)
        self.attributes = []
        if self.mapper:
            # Without a model's query expressions, which only the lists that ask for them load.
            stored = list(self.mapper.local_table.columns)
            self.columns[: len(self.mapper.columns)] = stored
            self.attributes = [self.mapper.get_property_by_column(each).key for each in stored]
        compiled: Any = query.with_only_columns(*self.columns).compile(dialect=dialect)
        self.sql, self.order = compiled.string, compiled.positiontup
        self.fixed, self.given = {}, []
        for bind, name in compiled.bind_names.items():
            write = bind.type.dialect_impl(dialect).bind_processor(dialect) or (lambda same: same)
            if bind.required:
                self.given.append((name, write))
            else:
                self.fixed[name] = write(bind.value)
        self.readers: list[tuple[int, Callable[[Any], Any]]] | None = None

    def _parameters(self, values: dict[str, Any]) -> Any:
        named = self.fixed | {name: write(values[name]) for name, write in self.given}
        return named if self.order is None else [named[name] for name in self.order]

    def _readers(self, description: Rows) -> list[tuple[int, Callable[[Any], Any]]]:
        found = (
            column.type.dialect_impl(self.dialect).result_processor(self.dialect, described[1])
            for column, described in zip(self.columns, description, strict=True)
        )
        return [(place, read) for place, read in enumerate(found) if read]

    def rows(self, connection: Connection, values: dict[str, Any]) -> Rows:
        driver: Any = connection.connection.dbapi_connection
        parameters, failure = self._parameters(values), self.dialect.loaded_dbapi.Error
        is_sqlite = isinstance(driver, sqlite3.Connection)
        try:
            with nullcontext() if is_sqlite else _outside_a_transaction(driver):
                cursor = driver.execute(self.sql, parameters)
                rows = list(map(list, cursor.fetchall()))
        except failure as error:
            if not is_sqlite and driver.closed:
                connection.invalidate()
            raise DBAPIError.instance(self.sql, None, error, failure) from error
        if self.readers is None:
            self.readers = self._readers(cursor.description)
        for row in rows:
            for place, read in self.readers:
                if row[place] is not None:
                    row[place] = read(row[place])
        return list(map(tuple, rows))

    def objects(self, current: Session, rows: Rows) -> Rows:
        if not self.mapper:
            return rows
        return [(self._object(current, row), *row[len(self.attributes) :]) for row in rows]

    def _object(self, current: Session, row: Sequence[Any]) -> object:
        values = dict(zip(self.attributes, row, strict=False))
        found = current.identity_map.get(self.mapper.identity_key_from_primary_key([values["id"]]))
        if found is None:
            found = self.mapper.class_manager.new_instance()
            vars(found).update(values)
            make_transient_to_detached(found)
            current.add(found)
        return found


@contextmanager
def _outside_a_transaction(driver: Any) -> Iterator[None]:
    """Unless one has begun. It saves the two round trips of its beginning and its end."""
    if driver.autocommit or driver.info.transaction_status.name != "IDLE":
        yield
        return
    driver.autocommit = True
    try:
        yield
    finally:
        if not driver.closed:
            driver.autocommit = False


def keep_plans() -> None:
    """End a request's reads with a commit: at a rollback psycopg forgets what it has prepared."""
    if not on_sqlite() and (current := session()).in_transaction():
        # A connection that is lost by now is no reason to fail a page that is done.
        with suppress(Exception):
            current.connection().connection.commit()


class Lookup:
    """A SELECT of columns, or of one model without subclasses and then any further columns."""

    def __init__(self, query: Select[*tuple[Any, ...]]) -> None:
        self.query = query
        self._plans: dict[str, _Plan] = {}

    def rows(self, **values: Any) -> Rows:
        current = session()
        connection = current.connection()
        dialect = connection.dialect
        if (plan := self._plans.get(dialect.name)) is None:
            plan = self._plans[dialect.name] = _Plan(self.query, dialect)
        in_transaction = "locks" in current.info or "one instant" in current.info
        if in_transaction or connection.engine.dispatch.before_cursor_execute:
            return (current if plan.mapper else connection).execute(self.query, values).all()
        return plan.objects(current, plan.rows(connection, values))

    def firsts(self, **values: Any) -> list[Any]:
        """The first value of each row."""
        return [row[0] for row in self.rows(**values)]
