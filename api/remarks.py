"""What any result says beside its verdict, whether it is the service's own or a client's copy."""

from collections.abc import Iterator
from typing import Any


def remarks(result: Any) -> Iterator[str]:
    for title, lines in (
        ("Not checked", result.not_checked),  # the longest list stands furthest from the verdict
        ("Note", result.warnings),
        ("Missing", result.missing),
    ):
        yield from (f"{title}: {line}" for line in lines)
