"""columns for what an order kept among its terms, though it was no term of the sale"""

import sqlalchemy as sa
from alembic import op

revision = "0025"
down_revision = "0024"

_JSON = sa.JSON(none_as_null=True)
_RECORDS = ("continues", "stopped_renewals", "voiding")
_MOVED = ("declined_for_good", "choices", "stopped", "voided")
# Version 1.0.0 wrote these. They have had columns since 0012, which left the originals behind.
_COPIED = ("typed", "renews_from", "coupon_uses", "coupon_uses_each")
_BATCH = 1000


def _counts(by_id):
    return [{"subscription_id": int(key), "choices": count} for key, count in by_id.items()]


def _convert(terms):
    voided = terms.get("voided")
    names = ("was_renewing", "choices_before", "choices_after")
    return {
        "terms": {key: value for key, value in terms.items() if key not in _MOVED + _COPIED},
        "declined_for_good": bool(terms.get("declined_for_good")),
        "continues": next(iter(_counts(terms.get("choices", {}))), None),
        "stopped_renewals": _counts(terms.get("stopped", {})) or None,
        "voiding": dict(zip(names, voided, strict=True)) if voided else None,
    }


def upgrade():
    op.add_column(
        "orders",
        sa.Column("declined_for_good", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
    for name in _RECORDS:
        op.add_column("orders", sa.Column(name, _JSON))
    orders = sa.table(
        "orders",
        sa.column("id", sa.Integer),
        sa.column("declined_for_good", sa.Boolean),
        *(sa.column(name, _JSON) for name in ("terms", *_RECORDS)),
    )
    page = sa.select(orders.c.id, orders.c.terms).order_by(orders.c.id).limit(_BATCH)
    store = orders.update().where(orders.c.id == sa.bindparam("order_id"))
    bind, last = op.get_bind(), 0
    while rows := bind.execute(page.where(orders.c.id > last)).all():
        last = rows[-1].id
        mixed = [row for row in rows if not row.terms.keys().isdisjoint(_MOVED + _COPIED)]
        if mixed:
            bind.execute(store, [{"order_id": row.id} | _convert(row.terms) for row in mixed])
