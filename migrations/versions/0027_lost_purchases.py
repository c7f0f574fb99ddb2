"""the subscription that a lost order bought time for"""

import sqlalchemy as sa
from alembic import op

revision = "0027"
down_revision = "0026"


def upgrade():
    # Earlier purchases left no key at their gateway, so no stored difference can name one.
    op.add_column("differences", sa.Column("subscription_id", sa.Integer()))
