"""The schema. A change here needs a migration."""

import re

from sqlalchemy import (
    JSON,
    Column,
    Dialect,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    TypeDecorator,
)

_UNFIT, _ESCAPED = re.compile(r"[\0\\\ud800-\udfff]"), re.compile(r"\\u([0-9a-f]{4})")


class AnyText(TypeDecorator[str]):
    """PostgreSQL's text cannot hold NUL, and no database's half of a surrogate pair, so they are escaped."""

    impl, cache_ok = String, True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and _UNFIT.sub(lambda found: f"\\u{ord(found[0]):04x}", value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        """Queries compare the spelling, so one that we would not write must not pass for the same text."""
        if not isinstance(value, str):
            return value
        text = _ESCAPED.sub(lambda found: chr(int(found[1], 16)), value)
        return (
            text if self.process_bind_param(text, dialect) == value else f"\N{REPLACEMENT CHARACTER}{value}"
        )


# JSON is kept as it was written. PostgreSQL's jsonb would rewrite numbers, and so change their digests.
metadata = MetaData()

campaigns = Table(
    "campaigns",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", AnyText, nullable=False, unique=True),
    Column("cell", AnyText, nullable=False),
    Column("created_at", String, nullable=False),
    Column("words", AnyText, nullable=False),
    Column("setup", JSON, nullable=False),
    Index("ix_campaigns_cell", "cell", "number"),
)

runs = Table(
    "runs",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", AnyText, nullable=False, unique=True),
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

log = Table(
    "log",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("at", String, nullable=False),
    Column("cell", AnyText, nullable=False),
    Column("who", AnyText, nullable=False),
    Column("action", String, nullable=False),
    Column("subject", AnyText, index=True),
    Column("key", AnyText),
    Column("data", JSON, nullable=False),
    Column("hash", String, nullable=False),
    Index("ix_log_cell", "cell", "number"),
    Index("ix_log_key", "cell", "key", "number"),
)

tyre_sets = Table(
    "tyre_sets",
    metadata,
    Column("name", AnyText, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("tyre_set", JSON, nullable=False),
)
