"""Campaigns, runs, recordings, tyre sets and the log."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "campaigns",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.String, nullable=False, unique=True),
        sa.Column("cell", sa.String, nullable=False),
        sa.Column("created_at", sa.String, nullable=False),
        sa.Column("words", sa.String, nullable=False),
        sa.Column("setup", sa.JSON, nullable=False),
        sa.Index("ix_campaigns_cell", "cell", "number"),
    )
    op.create_table(
        "runs",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.String, nullable=False, unique=True),
        sa.Column("campaign_id", sa.String, sa.ForeignKey("campaigns.id"), nullable=False, index=True),
        sa.Column("run", sa.JSON, nullable=False),
        sa.Column("setup", sa.JSON, nullable=False),
        sa.Column("cell", sa.JSON, nullable=False),
    )
    op.create_table(
        "recordings",
        sa.Column("run_id", sa.String, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "tyre_sets",
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("tyre_set", sa.JSON, nullable=False),
    )
    op.create_table(
        "log",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("at", sa.String, nullable=False),
        sa.Column("cell", sa.String, nullable=False),
        sa.Column("who", sa.String, nullable=False),
        sa.Column("action", sa.String, nullable=False),
        sa.Column("subject", sa.String, index=True),
        sa.Column("key", sa.String),
        sa.Column("data", sa.JSON, nullable=False),
        sa.Column("hash", sa.String, nullable=False),
        sa.Index("ix_log_cell", "cell", "number"),
        sa.Index("ix_log_key", "cell", "key", "number"),
    )
    if op.get_bind().dialect.name == "sqlite":
        for change in ("UPDATE", "DELETE"):
            refusal = "SELECT RAISE(ABORT, 'the log is append-only')"
            op.execute(f"CREATE TRIGGER log_no_{change.lower()} BEFORE {change} ON log BEGIN {refusal}; END")
    else:
        op.execute(
            "CREATE FUNCTION log_refusal() RETURNS trigger LANGUAGE plpgsql AS"
            " $$ BEGIN RAISE integrity_constraint_violation USING MESSAGE = 'the log is append-only'; END $$"
        )
        op.execute(
            "CREATE TRIGGER log_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON log"
            " EXECUTE FUNCTION log_refusal()"
        )
