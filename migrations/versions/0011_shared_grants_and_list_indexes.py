"""shared grants and list indexes"""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade():
    op.add_column("grants", sa.Column("shared_by", sa.JSON(none_as_null=True), nullable=True))

    op.drop_index("ix_orders_gateway_gateway_ref", "orders")
    op.drop_index("ix_orders_product_id", "orders")
    op.drop_index("ix_subscriptions_ends", "subscriptions")
    op.drop_index("ix_subscriptions_level_id", "subscriptions")
    for table, *columns in (
        ("invoices", "series", "issued_at"),
        ("ledger", "change", "id"),
        ("ledger", "reason", "created_at"),
        ("orders", "gateway", "created_at"),
        ("orders", "gross", "id"),
        ("orders", "product_id", "created_at"),
        ("orders", "title", "id"),
        ("subscriptions", "level_id", "starts"),
    ):
        op.create_index(f"ix_{table}_{'_'.join(columns)}", table, columns)
    held = ["ends", "starts", "revoked_at", "auto_renew", "member_id"]
    op.create_index("ix_subscriptions_held", "subscriptions", held)

    recurring = ["currency", "auto_renew", "is_trial", "length", "ends", "list_price", "method_id"]
    for table, name, where, columns in (
        ("members", "guests", "activated_at IS NULL", ["created_at"]),
        ("members", "unconfirmed", "confirmed_at IS NULL", ["created_at"]),
        ("members", "staff", "role_id IS NOT NULL", ["created_at"]),
        ("members", "blocked", "blocked_at IS NOT NULL", ["created_at"]),
        ("members", "closed", "closed_at IS NOT NULL", ["created_at"]),
        ("payments", "returned", "kind <> 'charge'", ["created_at"]),
        ("subscriptions", "failing", "failed_at IS NOT NULL", ["starts"]),
        ("subscriptions", "revoked", "revoked_at IS NOT NULL", ["starts"]),
        ("subscriptions", "recurring", "method_id IS NOT NULL", recurring),
    ):
        only = {"sqlite_where": sa.text(where), "postgresql_where": sa.text(where)}
        op.create_index(f"ix_{table}_{name}", table, columns, **only)

    if op.get_bind().dialect.name == "sqlite":
        _tell_sqlite_which_indexes_are_broad()


def _tell_sqlite_which_indexes_are_broad():
    """Without statistics it takes a state or a product to be as rare as a member.

    It would then read all of a product's orders to find one member's. Fixed figures, unlike
    ANALYZE, never go stale and give a new shop the same plans as a large one.
    """
    op.execute("ANALYZE sqlite_master")  # Only creates the table of statistics.
    for table, index, rows_per_value in (
        ("allowances", "ix_allowances_group_id", 20_000),
        ("deliveries", "ix_deliveries_target_id", 20_000),
        ("group_members", "ix_group_members_group_id", 20_000),
        ("invoices", "ix_invoices_series_issued_at", 20_000),
        ("invoices", "sqlite_autoindex_invoices_2", 20_000),  # UNIQUE (series, position)
        ("ledger", "ix_ledger_change_id", 20_000),
        ("ledger", "ix_ledger_reason_created_at", 20_000),
        ("licences", "ix_licences_software_id", 20_000),
        ("orders", "ix_orders_gateway_created_at", 20_000),
        ("orders", "ix_orders_gross_id", 20_000),
        ("orders", "ix_orders_product_id_created_at", 20_000),
        ("orders", "ix_orders_title_id", 20_000),
        # Lowest, since the states that the shop itself looks for are the rare ones.
        ("orders", "ix_orders_state_created_at", 5_000),
        ("page_passes", "ix_page_passes_page_id", 20_000),
        ("products", "ix_products_kind", 20_000),
        ("subscriptions", "ix_subscriptions_level_id_starts", 20_000),
        ("target_states", "ix_target_states_target_id", 20_000),
    ):
        row = f"'{table}', '{index}', '1000000 {rows_per_value} 1 noskipscan'"
        op.execute(f"INSERT INTO sqlite_stat1 VALUES ({row})")
