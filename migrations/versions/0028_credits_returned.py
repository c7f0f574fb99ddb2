"""how many of the credits that paid for an order are meant to have gone back"""

import sqlalchemy as sa
from alembic import op

revision = "0028"
down_revision = "0027"


def upgrade():
    op.add_column(
        "orders", sa.Column("credits_returned", sa.Integer(), nullable=False, server_default="0")
    )
    # The ledger is the only record of an earlier return.
    op.execute(
        "UPDATE orders SET credits_returned = ("
        "SELECT sum(change) FROM ledger WHERE order_id = orders.id AND reason = 'refund'"
        ") WHERE id IN (SELECT order_id FROM ledger WHERE reason = 'refund')"
    )
