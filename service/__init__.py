"""The cell: one runner, its procedures, acoustics, rules and storage."""
