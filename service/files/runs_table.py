"""A table of runs, as the entries of a campaign's `runs`."""

from collections import Counter, defaultdict
from typing import Any

from pydantic import TypeAdapter

from ...drivers.table_columns import plain
from ...drivers.table_hints import NO_HINTS, TableHints
from ...drivers.table_notes import listed, warn
from ...drivers.table_rows import Row, say_what_it_means
from ...drivers.tables import read_table
from ..rules import runs as r51
from ..rules.r138 import runs as r138
from ..rules.r138.limits import BANDS_HZ
from ..rules.runs import SIDES
from .columns import CHECKS, MARKED, R51_RUNS, R138_RUNS, SAYS_INVALID, Cross

MOST_RUNS = 5000
_NOT_OF_COASTING = ("gear", "v_aa", "v_bb", "n_bb", "v_test")


def runs_from(
    raw: bytes, source: str, sheet: str = "", hints: TableHints = NO_HINTS, rules: str = "r51-03"
) -> list[dict[str, Any]]:
    entry, columns = (r138.Entry, R138_RUNS) if rules == "r138-02" else (r51.Entry, R51_RUNS)
    rows = read_table(raw, source, columns, sheet, hints, MOST_RUNS)
    for key in ("valid", "engine_running", "avas_heard"):
        _settle_yes_or_no(rows, key)
    runs = [row for row in rows if row.values.get("kind") not in CHECKS]
    _check_empty_valid(runs)
    _question_discards(runs)
    _question_notes(runs)
    unread: defaultdict[str, list[str]] = defaultdict(list)
    for row in rows:
        for key in _make_entry(row):
            unread[f"{row.headers[key]} is not read for the kind {row.values['kind']}"].append(row.name)
    for what, places in unread.items():
        warn(f"{source}: {what}: {listed(places)}")
    adapter: TypeAdapter[Any] = TypeAdapter(entry)
    return [row.checked(adapter, entry).model_dump(exclude_unset=True) for row in rows]


def _settle_yes_or_no(rows: list[Row], key: str) -> None:
    """Make each cell of the column true or false. Refuse a word that is not known to be either."""
    yes = next((row.texts[key] for row in rows if row.values.get(key) is True), None)
    for row in (row for row in rows if not isinstance(row.values.get(key, True), bool)):
        value, text = row.values[key], row.texts[key]
        if value is (Cross.TICK if yes is None else Cross.STRIKE):
            row.values[key] = value is Cross.TICK
        elif isinstance(value, Cross):
            beside = f" beside {yes!r:.20}" * (yes is not None)
            raise row.refusal(key, f"{text!r}{beside} may mean yes or no; {say_what_it_means(key)}")
        else:
            raise row.refusal(key, f"should be yes or no, not {text!r:.40}; {say_what_it_means(key)}")


def _check_empty_valid(runs: list[Row]) -> None:
    """An empty cell may mean no where other rows say yes."""
    said = {row.values.get("valid") for row in runs}
    empty = [row for row in runs if "valid" not in row.values and not row.values.get("discard")]
    if empty and True in said:
        if False not in said:
            raise empty[0].refusal(
                "valid", "should be yes or no, as in the other rows, but is empty or a dash"
            )
        warn(
            f"{empty[0].source}: {empty[0].headers['valid']} says neither yes nor no of these, so they count:"
            f" {listed(row.name for row in empty)}"
        )


def _question_discards(runs: list[Row]) -> None:
    """Warn of reasons that may be a word for no, since any other text in `discard` takes its run out."""
    if not runs:
        return
    source, headers = runs[0].source, runs[0].headers
    reasons = Counter(row.texts["discard"] for row in runs if row.values.get("discard"))
    advice = f"If one of these means that the run counts, {say_what_it_means('discard')}"
    own = {row.values.get("discard") for row in runs} - {MARKED}
    doubtful = [
        text
        for text, count in reasons.items()
        if text in own and ((len(text) <= 3 and text[0] < "\u3040") or count >= max(3, len(runs) / 3))
    ]
    if reasons.total() == len(runs):
        texts = listed(f"{text!r:.40}" for text in reasons)
        warn(f"{source}: {headers['discard']} takes out every run, with {texts}. {advice}")
    elif doubtful:
        texts = listed(f"{text!r:.40} ({reasons[text]} of {len(runs)} runs)" for text in doubtful)
        warn(f"{source}: in {headers['discard']}, these are taken as reasons to discard: {texts}. {advice}")
    if all(row.values.get("valid") is False for row in runs):
        warn(f"{source}: {headers['valid']} takes out every run. Check that no means not valid there")


def _question_notes(runs: list[Row]) -> None:
    """Warn of runs that count although a column that is not read calls them invalid."""
    counting = (row for row in runs if row.values.get("valid", True) and not row.values.get("discard"))
    said = [f"{row.name} ({note!r})" for row in counting for note in row.notes if plain(note) in SAYS_INVALID]
    if said:
        warn(
            f"{runs[0].source}: these still count, since the column that marks them is not read:"
            f" {listed(said)}. To take them out, give that column as valid or discard under columns"
        )


def _make_entry(row: Row) -> list[str]:
    """Give the row the keys of its entry. Return those of its values that such an entry cannot have."""
    values = row.values
    if "kind" not in row.headers and row.headers.keys() & {"v_pp", "v_aa", "v_bb", "gear"} == {"v_pp"}:
        values["kind"] = "coast"
    row.values = values = {key: value for key, value in values.items() if (key, value) != ("discard", False)}
    if not values.pop("valid", True):
        values.setdefault("discard", "Marked as not valid in the table.")
    for side in SIDES if values.get("kind") != "calibration" else ():
        if bands := [values.pop(f"{side}_{hz}") for hz in BANDS_HZ if f"{side}_{hz}" in values]:
            values[f"{side}_bands_db"] = bands
    unread = []
    if values.get("kind") in ("calibration", "background"):
        levels = {
            key.removesuffix("_db"): values.pop(key)
            for key in ("left_db", "right_db", "level_db")
            if key in values
        }
        spectra = [values.pop(key) for key in ("left_bands_db", "right_bands_db") if key in values]
        if bands := [values.pop(f"band_{hz}") for hz in BANDS_HZ if f"band_{hz}" in values]:
            spectra.append(bands)
        unread = [key for key in values if key not in ("kind", "discard")]
        if values["kind"] == "calibration":
            values["levels_db"] = levels
        elif levels:
            values["level_db"] = max(levels.values())
            values |= {"bands_db": [max(band) for band in zip(*spectra, strict=False)]} if spectra else {}
    elif values.get("kind") == "coast":  # a table of all runs may fill these in for every row
        unread = [key for key in _NOT_OF_COASTING if key in values]
    for key in unread:
        del values[key]
    return unread
