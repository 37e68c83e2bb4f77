"""The schema. A change here needs a migration."""

from sqlalchemy import JSON, Column, ForeignKey, Integer, LargeBinary, MetaData, String, Table

metadata = MetaData()

campaigns = Table(
    "campaigns",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", String, nullable=False, unique=True),
    Column("created_at", String, nullable=False),
    Column("setup", JSON, nullable=False),
)

runs = Table(
    "runs",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", String, nullable=False, unique=True),
    Column("campaign_id", ForeignKey("campaigns.id"), nullable=False, index=True),
    Column("run", JSON, nullable=False),
    Column("setup", JSON, nullable=False),
    Column("cell", JSON, nullable=False),
)

recordings = Table(
    "recordings",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

discards = Table(
    "discards",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("at", String, nullable=False),
    Column("reason", String, nullable=False),
)
