"""Gateway accounts, cards being saved, and the ids of refunds."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade():
    op.create_table(
        "gateway_accounts",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("options", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("secrets", sa.JSON(none_as_null=True), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_gateway_accounts")),
    )
    op.create_table(
        "method_setups",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("member_id", sa.Integer(), nullable=False),
        sa.Column("gateway", sa.Text(), nullable=False),
        sa.Column("live", sa.Boolean(), nullable=False),
        sa.Column("gateway_ref", sa.Text(), nullable=True),
        sa.Column("method_id", sa.Integer(), nullable=True),
        sa.Column("settled", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("check_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["member_id"], ["members.id"], name=op.f("fk_method_setups_member_id")
        ),
        sa.ForeignKeyConstraint(
            ["method_id"], ["payment_methods.id"], name=op.f("fk_method_setups_method_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_method_setups")),
        sa.UniqueConstraint("reference", name=op.f("uq_method_setups_reference")),
        sqlite_autoincrement=True,
    )
    with op.batch_alter_table("method_setups", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_method_setups_check_at"), ["check_at"], unique=False)
        batch_op.create_index(batch_op.f("ix_method_setups_member_id"), ["member_id"], unique=False)

    with op.batch_alter_table("refund_requests", schema=None) as batch_op:
        batch_op.add_column(sa.Column("gateway_ref", sa.Text(), nullable=True))
