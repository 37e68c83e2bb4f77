"""Tables of runs, with those that were left out and why."""

from collections.abc import Mapping, Sequence

from ..facility.evaluate import PARTS
from ..requests import Place
from ..rules.campaign import Campaign as R51Campaign
from .blocks import NOTHING, Blocks, heading, number, paragraph, spans, table, word
from .dossier import Dossier, Row

_CHECKS = ("calibration", "background", "ambient")
_PLACES = {"a_wot": 2, "gear": 0, "n_bb": 0, "engine_rpm": 0, "speed_kmh": 0, "v_kmh": 2}
_LEVELS = {"left_db": "Left\ndB(A)", "right_db": "Right\ndB(A)"}
_AIR = {"air_c": "Air\n°C", "wind_ms": "Wind\nm/s"}
_PASS_BY = {
    "kind": "Test",
    "gear": "Gear",
    "point": "Point",
    "mode": "Mode",
    "v_aa": "v_AA\nkm/h",
    "v_pp": "v_PP\nkm/h",
    "v_bb": "v_BB\nkm/h",
    "n_bb": "n_BB\n1/min",
    "a_wot": "a\nm/s²",
    **_LEVELS,
    **_AIR,
}
_AVAS = {"method": "Method", "mode": "Mode", "speed_kmh": "Target\nkm/h", "v_kmh": "Actual\nkm/h"}
_GROUPS: tuple[tuple[str, tuple[str, ...], Mapping[str, str]], ...] = (
    ("Acceleration (wot) and constant speed (crs)", ("wot", "crs"), _PASS_BY),
    ("Additional sound emission provisions", ("asep", "rd_asep"), _PASS_BY),
    ("Tyres: coast-by, and on the rollers", ("coast", "rolling"), _PASS_BY | {"surface_c": "Surface\n°C"}),
    (
        "Stationary sound",
        ("stationary",),
        {"outlet": "Outlet", "mode": "Mode", "engine_rpm": "Engine\n1/min", "level_db": "Level\ndB(A)"},
    ),
    ("Compressed air", ("compressed_air",), {"event": "Event", **_LEVELS}),
    (
        "Sound levels",
        ("constant", "reverse", "standstill"),
        {"kind": "Test", "selector": "Selector", **_AVAS, **_LEVELS}
        | {"left_max_db": "Left\nmax\ndB(A)", "right_max_db": "Right\nmax\ndB(A)"}
        | {"ahead_db": "Ahead\ndB(A)", "behind_db": "Behind\ndB(A)", "avas_heard": "AVAS\nheard", **_AIR},
    ),
    ("Frequency shift", ("shift",), {**_AVAS, "left_hz": "Left\nHz", "right_hz": "Right\nHz", **_AIR}),
)


def status(row: Row) -> str:
    if row.get("state", "done") != "done":
        return row["state"]
    if row.get("discard"):
        return "discarded"
    if not row.get("valid"):
        return "invalid"
    if sides := row.get("counts_for"):
        return "counts" if len(sides) == 2 else f"counts, {sides[0]}"
    serves = row["kind"] in _CHECKS or "avas_heard" in row
    return "valid" if serves and not row.get("note") else "not used"


def why(row: Row) -> str:
    reasons = [*row.get("reasons", []), row.get("note", "")]
    if (discard := row.get("discard")) and not any(discard.rstrip(".") in reason for reason in reasons):
        reasons.append(f"Discarded: {discard}")
    return " ".join(filter(None, reasons))


def run_table(rows: Sequence[Row], columns: Mapping[str, str]) -> Blocks:
    if not rows:
        return []
    days = {row.get("started_at", "")[:10] for row in rows}
    day = days.pop() if len(days) == 1 else ""  # one day goes in the head, to leave room
    body = [
        [
            word(row.get("number")),
            _time(row).removeprefix(day).strip().replace(" ", "\n"),
            *(_reading(row, key) for key in columns),
            status(row),
        ]
        for row in rows
    ]
    muted = [i for i, row in enumerate(rows) if not status(row).startswith(("counts", "valid"))]
    fives = {key for row in rows for key in columns if isinstance(row.get(key), list) and row[key][1:]}
    layout = "".join("w" if key in ("mode", "outlet", "event", "check", *fives) else "r" for key in columns)
    return [
        table(["Run", f"{day or 'Start'}\nUTC", *columns.values(), "Status"], body, f"ll{layout}l", muted)
    ]


def all_runs(dossier: Dossier) -> Blocks:
    indoors = isinstance(dossier.campaign, R51Campaign) and dossier.campaign.site == "indoor"
    sentences = {
        "Runs are numbered in the order measured, together with the checks above.": True,
        "Levels are shown as read, before any correction for background or temperature.": not indoors,
        "A pass-by's level is its Variant A total, the power train's sound with the tyre/road sound added."
        " Other levels are shown as read, and none is corrected for the background here.": indoors,
        "The rolling runs show the tyre sound left on the rollers. Where Hemicell subtracted that from a"
        " pass-by, a warning says so.": indoors and dossier.of_kind("rolling"),
        "Left max and right max are read one vehicle length further, and held against the maximum.": any(
            "left_max_db" in row or "right_max_db" in row for row in dossier.rows
        ),
        "A shaded run does not count.": True,
        "A run that gave no readings has no number.": dossier.record,
    }
    text = " ".join(sentence for sentence, applies in sentences.items() if applies)
    blocks = [heading("Runs"), paragraph(text if dossier.rows else "None has been made.")]
    for title, kinds, columns in _GROUPS:
        if rows := dossier.of_kind(*kinds):
            blocks += [heading(title, 2), *run_table(rows, columns)]
    return blocks + _left_out(dossier.rows) + _recordings(dossier)


def _recordings(dossier: Dossier) -> Blocks:
    """Each file once, with the runs that rest on it, and the stretch that each run was read from."""
    users: dict[tuple[str, str], list[int]] = {}
    for row in dossier.rows:
        for file in row.get("files", ()):
            users.setdefault((file["name"], file["sha256"]), []).append(row["number"])
    if not users:
        return []
    files = [[spans(numbers), name, sha256] for (name, sha256), numbers in users.items()]
    blocks = [heading("Recordings", 2), table(["Runs", "File", "SHA-256"], files, "lwh")]
    if stretches := [
        [
            str(index + 1),
            dossier.rows[index]["kind"],
            *(f"{own[key]:.2f}" for key in ("start_s", "end_s")),
            by,
        ]
        for index, run in sorted(dossier.recorded.items())
        if (by := (own := run.readings).get("placed_by"))
    ]:
        blocks.append(
            paragraph("The stretch of each recording that was read, counted from its first sample:")
        )
        blocks.append(table(["Run", "Test", "From, s", "To, s", "Placed by"], stretches, "llrrw"))
    return blocks


def facility_runs(dossier: Dossier) -> Blocks:
    rows = []
    for row in dossier.rows:
        keys = row.get("request") or row.get("facility", {})
        kmh, source = keys.get("speed_kmh"), keys.get("source")
        which = f", source at {Place(**source)}" if source else "" if kmh is None else f", {kmh} km/h"
        rows.append(row | {"kind": PARTS[row["kind"]][0], "check": PARTS[row["kind"]][0] + which})
    text = (
        "Of each check, the latest valid run counts, and any earlier one that it does not repeat in full."
        " The others are shaded."
    )
    return [
        heading("Runs"),
        paragraph(text if rows else "None has been made."),
        *run_table(rows, {"check": "Check"}),
        *_left_out(rows, "Runs left out"),
    ]


def _left_out(rows: Sequence[Row], title: str = "Runs left out, on one side or both") -> Blocks:
    alike: dict[tuple[str, str, str], list[Row]] = {}
    for row in filter(why, rows):
        alike.setdefault((row["kind"], status(row), why(row)), []).append(row)
    body = []
    for about, runs in alike.items():
        numbers = spans(row["number"] for row in runs if "number" in row)
        body.append([numbers or "\n".join(map(_time, runs)), *about])
    head = ["Runs", "Test", "Status", "Reason"]
    return [heading(title, 2), table(head, body, "lllw")] if body else []


def _time(row: Row) -> str:
    return row.get("started_at", "")[:19].replace("T", " ") or NOTHING


def _reading(row: Row, key: str) -> str:
    value = row.get(key)
    if key == "mode" and value == "default":
        return NOTHING
    if isinstance(value, list):
        return " ".join(number(level, 1) for level in value)
    return number(value, _PLACES.get(key, 1)) if isinstance(value, float) else word(value)
