"""Tables of tyre/road sound: curves, and the level traces that they are fitted to."""

from typing import Any

from pydantic import TypeAdapter

from ...drivers.table_hints import NO_HINTS, TableHints
from ...drivers.table_rows import say_what_it_means
from ...drivers.tables import read_table
from ..acoustics.tyre_fit import TracePoint
from ..rules.runs import SIDES
from ..rules.tyres import TyrePoint
from .columns import TYRE_CURVE, TYRE_TRACES

_MOST_POSITIONS = 10_000


def tyre_curve_from(raw: bytes, source: str, sheet: str = "", hints: TableHints = NO_HINTS) -> dict[str, Any]:
    """`left` and `right` of a tyre. Without a column `side`, both have the same curve."""
    adapter, found = TypeAdapter(TyrePoint), {}
    for row in read_table(raw, source, TYRE_CURVE, sheet, hints, _MOST_POSITIONS):
        side = row.values.get("side")
        if side not in SIDES and "side" in row.headers:
            raise row.refusal("side", f"should be left or right; {say_what_it_means('side')}")
        row.values = {key: value for key, value in row.values.items() if key != "side"}
        for own in [side] if side else SIDES:
            point = row.checked(adapter, TyrePoint).model_dump(exclude_unset=True)
            found.setdefault(own, {"positions": []})["positions"].append(point)
    return found


def traces_from(
    raw: bytes, source: str, sheet: str = "", hints: TableHints = NO_HINTS
) -> list[dict[str, Any]]:
    adapter = TypeAdapter(TracePoint)
    rows = read_table(raw, source, TYRE_TRACES, sheet, hints)
    return [row.checked(adapter, TracePoint).model_dump(exclude_unset=True) for row in rows]
