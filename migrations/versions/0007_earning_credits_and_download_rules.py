"""Group and level credits, labels, download rules and buckets."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade():
    op.create_table(
        "download_rules",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("group_id", sa.Integer(), nullable=True),
        sa.Column("location_id", sa.Integer(), nullable=True),
        sa.Column("credits", sa.Integer(), nullable=False),
        sa.CheckConstraint(
            "group_id IS NOT NULL OR location_id IS NOT NULL",
            name=op.f("ck_download_rules_names_something"),
        ),
        sa.ForeignKeyConstraint(
            ["group_id"], ["groups.id"], name=op.f("fk_download_rules_group_id")
        ),
        sa.ForeignKeyConstraint(
            ["location_id"], ["locations.id"], name=op.f("fk_download_rules_location_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_download_rules")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "allowances",
        sa.Column("member_id", sa.Integer(), nullable=False),
        sa.Column("group_id", sa.Integer(), nullable=False),
        sa.Column("welcomed", sa.Boolean(), nullable=False),
        sa.Column("period_ends", sa.DateTime(), nullable=True),
        sa.Column("anchor_day", sa.Integer(), nullable=True),
        sa.Column("check_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(
            ["group_id"], ["groups.id"], name=op.f("fk_allowances_group_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["member_id"], ["members.id"], name=op.f("fk_allowances_member_id")
        ),
        sa.PrimaryKeyConstraint("member_id", "group_id", name=op.f("pk_allowances")),
    )
    with op.batch_alter_table("allowances", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_allowances_check_at"), ["check_at"], unique=False)
        batch_op.create_index(batch_op.f("ix_allowances_group_id"), ["group_id"], unique=False)

    op.create_table(
        "labels",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("member_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("credits", sa.Integer(), nullable=False),
        sa.Column("paid_at", sa.DateTime(), nullable=False),
        sa.Column("until", sa.DateTime(), nullable=True),
        sa.Column("session_id", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(["member_id"], ["members.id"], name=op.f("fk_labels_member_id")),
        sa.ForeignKeyConstraint(
            ["session_id"], ["sessions.id"], name=op.f("fk_labels_session_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_labels")),
        sa.UniqueConstraint(
            "member_id", "kind", "text", name=op.f("uq_labels_member_id_kind_text")
        ),
    )
    with op.batch_alter_table("labels", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_labels_session_id"), ["session_id"], unique=False)
        batch_op.create_index(batch_op.f("ix_labels_until"), ["until"], unique=False)

    op.create_table(
        "promised_credits",
        sa.Column("subscription_id", sa.Integer(), nullable=False),
        sa.Column("member_id", sa.Integer(), nullable=False),
        sa.Column("credits", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["member_id"], ["members.id"], name=op.f("fk_promised_credits_member_id")
        ),
        sa.ForeignKeyConstraint(
            ["subscription_id"],
            ["subscriptions.id"],
            name=op.f("fk_promised_credits_subscription_id"),
        ),
        sa.PrimaryKeyConstraint("subscription_id", name=op.f("pk_promised_credits")),
    )
    with op.batch_alter_table("promised_credits", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_promised_credits_member_id"), ["member_id"], unique=False
        )

    with op.batch_alter_table("files", recreate="never") as batch_op:
        batch_op.add_column(sa.Column("level_ids", sa.JSON(none_as_null=True), nullable=True))
        batch_op.add_column(sa.Column("group_ids", sa.JSON(none_as_null=True), nullable=True))
        batch_op.add_column(
            sa.Column("inline", sa.Boolean(), server_default=sa.false(), nullable=False)
        )

    with op.batch_alter_table("groups", recreate="never") as batch_op:
        batch_op.add_column(
            sa.Column("join_credits", sa.Integer(), server_default="0", nullable=False)
        )
        batch_op.add_column(
            sa.Column("period_credits", sa.Integer(), server_default="0", nullable=False)
        )
        batch_op.add_column(sa.Column("period", sa.Text(), nullable=True))
        batch_op.add_column(
            sa.Column("rollover", sa.Boolean(), server_default=sa.false(), nullable=False)
        )

    with op.batch_alter_table("locations", schema=None) as batch_op:
        batch_op.add_column(sa.Column("nginx_prefix", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("bucket", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("endpoint", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("region", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("access_key", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("secret_key", sa.Text(), nullable=True))

    with op.batch_alter_table("products", schema=None) as batch_op:
        batch_op.add_column(sa.Column("group_ids", sa.JSON(none_as_null=True), nullable=True))
        batch_op.add_column(sa.Column("leave_group_ids", sa.JSON(none_as_null=True), nullable=True))
        batch_op.add_column(sa.Column("credit_rule", sa.JSON(none_as_null=True), nullable=True))
