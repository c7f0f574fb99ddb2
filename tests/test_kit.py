"""The kit itself: one test leaves nothing in the database for the next."""

import sqlite3
from contextlib import closing

from storefront.extensions import db
from tests.cli.kit import fresh, sell  # noqa: F401
from tests.kit.databases import Refiller


def test_refilling_puts_back_every_row_index_and_table(fresh):  # noqa: F811
    (site := fresh()).run("init")
    shop = site.restarted()
    with shop.inside():
        engine = db.engine

    def contents():
        with closing(sqlite3.connect(engine.url.database)) as database:
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            return {
                name: database.execute(f'SELECT * FROM "{name}"').fetchall()
                for (name,) in tables.fetchall()
            }

    before = contents()
    with closing(Refiller(engine)) as refiller:
        for statement in ("DELETE FROM sqlite_stat1", "CREATE TABLE extra (id)"):
            sell(shop)
            with engine.begin() as connection:
                connection.exec_driver_sql(statement)
            assert contents() != before
            refiller.rewind()
            assert contents() == before
