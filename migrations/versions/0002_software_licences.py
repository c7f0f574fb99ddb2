"""Software, releases, licences and trials."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade():
    op.create_table(
        "licence_secrets",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_licence_secrets")),
    )
    op.create_table(
        "software_sections",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("description", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_software_sections")),
        sa.UniqueConstraint("name", name=op.f("uq_software_sections_name")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "envato_buyers",
        sa.Column("member_id", sa.Integer(), nullable=False),
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("folded", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["member_id"], ["members.id"], name=op.f("fk_envato_buyers_member_id")
        ),
        sa.PrimaryKeyConstraint("member_id", name=op.f("pk_envato_buyers")),
        sa.UniqueConstraint("folded", name=op.f("uq_envato_buyers_folded")),
    )
    op.create_table(
        "releases",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("software_id", sa.Integer(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("notes", sa.Text(), nullable=False),
        sa.Column("location_id", sa.Integer(), nullable=False),
        sa.Column("file", sa.Text(), nullable=False),
        sa.Column("released_at", sa.DateTime(), nullable=False),
        sa.Column("published", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["location_id"], ["locations.id"], name=op.f("fk_releases_location_id")
        ),
        sa.ForeignKeyConstraint(
            ["software_id"], ["products.id"], name=op.f("fk_releases_software_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_releases")),
        sa.UniqueConstraint("software_id", "version", name=op.f("uq_releases_software_id_version")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "software_trials",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("software_id", sa.Integer(), nullable=False),
        sa.Column("domain", sa.Text(), nullable=False),
        sa.Column("email", sa.Text(), nullable=False),
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("ends", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["software_id"], ["products.id"], name=op.f("fk_software_trials_software_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_software_trials")),
        sa.UniqueConstraint(
            "domain", "software_id", name=op.f("uq_software_trials_domain_software_id")
        ),
        sa.UniqueConstraint(
            "email", "software_id", name=op.f("uq_software_trials_email_software_id")
        ),
        sa.UniqueConstraint("token", name=op.f("uq_software_trials_token")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "licences",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("member_id", sa.Integer(), nullable=False),
        sa.Column("software_id", sa.Integer(), nullable=False),
        sa.Column("order_id", sa.Integer(), nullable=True),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("purchase_code", sa.Text(), nullable=False),
        sa.Column("purchased_at", sa.DateTime(), nullable=False),
        sa.Column("support_ends", sa.DateTime(), nullable=True),
        sa.Column("offline_token", sa.Text(), nullable=True),
        sa.Column("revoked_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(["member_id"], ["members.id"], name=op.f("fk_licences_member_id")),
        sa.ForeignKeyConstraint(["order_id"], ["orders.id"], name=op.f("fk_licences_order_id")),
        sa.ForeignKeyConstraint(
            ["software_id"], ["products.id"], name=op.f("fk_licences_software_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_licences")),
        sa.UniqueConstraint("order_id", name=op.f("uq_licences_order_id")),
        sa.UniqueConstraint("purchase_code", name=op.f("uq_licences_purchase_code")),
        sqlite_autoincrement=True,
    )
    with op.batch_alter_table("licences", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_licences_member_id"), ["member_id"], unique=False)
        batch_op.create_index(
            batch_op.f("ix_licences_purchased_at"), ["purchased_at"], unique=False
        )
        batch_op.create_index(batch_op.f("ix_licences_software_id"), ["software_id"], unique=False)

    op.create_table(
        "domain_tokens",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("licence_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.Column("domain", sa.Text(), nullable=True),
        sa.Column("redeemed_at", sa.DateTime(), nullable=True),
        sa.CheckConstraint("kind IN ('production', 'staging')", name=op.f("ck_domain_tokens_kind")),
        sa.CheckConstraint(
            "domain IS NULL OR redeemed_at IS NOT NULL",
            name=op.f("ck_domain_tokens_bound_is_redeemed"),
        ),
        sa.ForeignKeyConstraint(
            ["licence_id"], ["licences.id"], name=op.f("fk_domain_tokens_licence_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_domain_tokens")),
        sa.UniqueConstraint("licence_id", "kind", name=op.f("uq_domain_tokens_licence_id_kind")),
        sa.UniqueConstraint("value", name=op.f("uq_domain_tokens_value")),
        sqlite_autoincrement=True,
    )
    with op.batch_alter_table("products", table_kwargs={"sqlite_autoincrement": True}) as batch_op:
        batch_op.add_column(sa.Column("software_number", sa.BigInteger(), nullable=True))
        batch_op.add_column(sa.Column("section_id", sa.Integer(), nullable=True))
        batch_op.add_column(sa.Column("support", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("trials", sa.Boolean(), nullable=True))
        batch_op.add_column(sa.Column("page_url", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("changelog_url", sa.Text(), nullable=True))
        batch_op.add_column(sa.Column("docs_url", sa.Text(), nullable=True))
        batch_op.create_index(
            batch_op.f("ix_products_software_number"), ["software_number"], unique=True
        )
        batch_op.create_foreign_key(
            batch_op.f("fk_products_section_id"), "software_sections", ["section_id"], ["id"]
        )
