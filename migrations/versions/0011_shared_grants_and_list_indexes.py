"""shared grants and list indexes"""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade():
    op.add_column("grants", sa.Column("shared_by", sa.JSON(none_as_null=True), nullable=True))
