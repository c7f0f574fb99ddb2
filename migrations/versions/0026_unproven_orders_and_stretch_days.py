"""a mark on orders without evidence of location, and daily counts of stretches"""

import sqlalchemy as sa
from alembic import op

revision = "0026"
down_revision = "0025"

_DAY = 86_400_000_000
_EU = (
    *("AT", "BE", "BG", "CY", "CZ", "DE", "DK", "EE", "ES", "FI", "FR", "GR", "HR", "HU"),
    *("IE", "IT", "LT", "LU", "LV", "MC", "MT", "NL", "PL", "PT", "RO", "SE", "SI", "SK"),
)


def _mark_orders():
    op.add_column(
        "orders", sa.Column("unproven", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    plain = ("state", "tax", "renews_id", "card_country", "proxy_country", "unproven")
    documents = (sa.column(name, sa.JSON) for name in ("buyer", "vies"))
    orders = sa.table("orders", *map(sa.column, plain), *documents)
    order, france = orders.c, ("FR", "MC")
    country = order.buyer["country"].as_string()

    def differs(column):
        other = sa.func.coalesce(column, "")
        return sa.and_(other != country, ~sa.and_(other.in_(france), country.in_(france)))

    lacking = orders.update().where(
        order.state.in_(("completed", "refunded")),
        order.tax > 0,
        country.in_(_EU),
        ~sa.func.coalesce(order.vies["valid"].as_boolean(), False),
        order.renews_id.is_(None) | order.card_country.is_not(None),
        differs(order.card_country),
        differs(order.proxy_country),
    )
    op.get_bind().execute(lacking.values(unproven=sa.true()))
    only = dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text("unproven = true"))
    op.create_index("ix_orders_unproven", "orders", ["created_at", "id"], **only)


def _count_stretches():
    for name in ("starts", "ends"):
        op.drop_index(f"ix_stretches_{name}", "stretches")
    op.drop_column("stretches", "back_at")
    for columns in (["starts"], ["ends"], ["left_at", "starts"]):
        op.create_index("_".join(("ix_stretches", *columns)), "stretches", columns)
    op.create_table(
        "stretch_days",
        *(
            sa.Column(name, sa.Integer, nullable=False, autoincrement=False)
            for name in ("day", "began", "ended")
        ),
        sa.PrimaryKeyConstraint("day", name=op.f("pk_stretch_days")),
    )
    # Rounded down, also before 1970.
    day = f"at / {_DAY} - CASE WHEN at % {_DAY} < 0 THEN 1 ELSE 0 END"
    op.execute(
        f"INSERT INTO stretch_days SELECT {day}, sum(began), sum(1 - began) FROM "
        "(SELECT starts AS at, 1 AS began FROM stretches UNION ALL SELECT ends, 0 FROM stretches) "
        "AS edges GROUP BY 1"
    )


def upgrade():
    _mark_orders()
    _count_stretches()
