"""The queries that a shop makes, and how SQLite would run them."""

from contextlib import contextmanager

from sqlalchemy import event

from storefront.extensions import db


@contextmanager
def queries(shop):
    """A list that fills with (statement, parameters)."""
    with shop.inside():
        engine = db.engine
    seen = []

    def note(_connection, _cursor, statement, parameters, _context, many):
        seen.append((statement, parameters[0] if many and type(parameters) is list else parameters))

    event.listen(engine, "before_cursor_execute", note)
    try:
        yield seen
    finally:
        event.remove(engine, "before_cursor_execute", note)


def plans(shop, seen):
    """By statement. SQLite's statistics are fixed, so a small shop has the plans of a large one."""
    with shop.inside():
        run = db.session.connection().exec_driver_sql
        return {
            statement: [row[-1] for row in run(f"EXPLAIN QUERY PLAN {statement}", parameters)]
            for statement, parameters in seen
            if statement.startswith(("SELECT", "WITH", "UPDATE", "DELETE"))
        }
