"""Paid links: offers and unlocks."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade():
    op.create_table(
        "unlocks",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("member_id", sa.Integer(), nullable=False),
        sa.Column("order_id", sa.Integer(), nullable=False),
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("appendable", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("ends", sa.DateTime(), nullable=True),
        sa.Column("revoked_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(["member_id"], ["members.id"], name=op.f("fk_unlocks_member_id")),
        sa.ForeignKeyConstraint(["order_id"], ["orders.id"], name=op.f("fk_unlocks_order_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_unlocks")),
        sa.UniqueConstraint("order_id", name=op.f("uq_unlocks_order_id")),
        sqlite_autoincrement=True,
    )
    with op.batch_alter_table("unlocks", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_unlocks_member_id_appendable_target"),
            ["member_id", "appendable", "target"],
            unique=False,
        )

    with op.batch_alter_table("products", table_kwargs={"sqlite_autoincrement": True}) as batch_op:
        batch_op.add_column(sa.Column("unlock", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("appendable", sa.Boolean(), nullable=True))
        batch_op.add_column(sa.Column("duration", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("href", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("markup_source", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("markup_terms", sa.Text(), nullable=True))
        batch_op.create_index(batch_op.f("ix_products_unlock"), ["unlock"], unique=True)
