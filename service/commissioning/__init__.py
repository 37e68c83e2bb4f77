"""Setting a cell up: a first cell.toml, and a check of it that only reads and listens."""
