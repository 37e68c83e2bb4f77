"""The tables that a lab keeps: runs, coast-by runs, coast-downs, tyre curves and level traces."""

import json
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from ..drivers.config import microphones_from
from ..drivers.documents import decode_text, parse_document, read_document, read_part
from ..drivers.tables import CELSIUS, DB, KMH, METRES, RPM, Column, Row, read_table
from ..drivers.validation import InputError, validate
from .acoustics.tyre_fit import TracePoint
from .facility.road_load import MOST_POINTS, Coast
from .regulations import REGULATIONS, Campaign, read_campaign
from .rules import runs as r51
from .rules.r138 import runs as r138
from .rules.r138.limits import BANDS_HZ
from .rules.runs import SIDES
from .rules.tyres import TyrePoint

if TYPE_CHECKING:  # a file of readings is evaluated sooner without it
    from .offline.recorded import Recorded


def _words(**meanings: str) -> dict[str, object]:
    return {
        word: value for value, words in meanings.items() for word in (value.replace("_", ""), *words.split())
    }


_NO = ("no", "n", "false", "0", "none", "nein", "falsch", "non", "faux")
_YES = ("yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai")
_FLAG: dict[str, bool] = {word: word not in _NO for word in (*_NO, *_YES, "ok")}
_DISCARD = dict.fromkeys(_NO) | dict.fromkeys(_YES, "Marked in the table.")
_LEVELS = [
    Column(
        f"{side}_db",
        f"{side} l{side} l{side[0]} {side}level level{side} {side}side"
        f" lmax{side} lafmax{side} spl{side} {other}",
        DB,
    )
    for side, other in (("left", "llinks links"), ("right", "lrechts rechts"))
]
_AIR = Column("air_c", "air airtemp airtemperature temperature temp tair ambient", CELSIUS)
_ANY_RUN = [
    *_LEVELS,
    _AIR,
    Column("level_db", "level l", DB),
    Column("wind_ms", "wind windspeed", {"ms": 1.0, "kmh": 1 / 3.6}),
    Column("mode"),
    Column("discard", "discarded", words=_DISCARD | {"ok": ValueError("should be yes, no or a reason")}),
    Column("valid", "isvalid", words=_FLAG),
]
_CHECKS = {"calibration": "cal", "background": "bgn", "ambient": ""}
_KINDS = "type test condition testtype runtype"
_R51 = [
    Column(
        "kind",
        _KINDS,
        words=_words(
            wot="acc accel acceleration fullthrottle wideopenthrottle",
            crs="cruise const constant constantspeed",
            coast="coastby coasting",
            **dict.fromkeys(("asep", "rd_asep", "rolling", "stationary", "compressed_air"), ""),
            **_CHECKS,
        ),
    ),
    Column("gear", "gang", dict.fromkeys(("st", "nd", "rd", "th"), 1.0), words={"d": None, "auto": None}),
    *(Column(f"v_{line}", f"speed{line} speedat{line}", KMH) for line in ("aa", "bb")),
    Column("v_pp", "speedpp speedatpp v speed", KMH),
    Column("n_bb", "enginespeedbb enginespeed rpm n", RPM, is_large=True),
    *_ANY_RUN,
    *(Column(key, "", KMH) for key in ("v_test", "v_min", "v_max", "v_bb_target")),
    *(Column(key, "", RPM, is_large=True) for key in ("n_max", "engine_rpm")),
    Column("surface_c", "surface surfacetemperature tracktemperature", CELSIUS),
    Column("pedal_pct", "pedal", {"%": 1.0}),
    Column("point", words={f"p{n}": f"P{n}" for n in range(1, 5)} | _words(extra="", reference="ref")),
    *map(Column, ("outlet", "event")),
]
_HZ = {"hz": 1.0, "khz": 1000.0}
_R138 = [
    Column(
        "kind",
        _KINDS,
        words=_words(constant="forward", reverse="", standstill="", shift="frequencyshift", **_CHECKS),
    ),
    Column("method", words={letter.lower(): letter for letter in "ABCD"}),
    Column("speed_kmh", "nominalspeed targetspeed vtest", KMH),
    Column("v_kmh", "v actualspeed", KMH),
    *_ANY_RUN,
    Column("selector", words=_words(drive="d", reverse="r", park="p")),
    *(Column(f"{side}_hz", f"f{side} frequency{side}", _HZ, is_large=True) for side in SIDES),
    *(Column(f"{place}_db", f"{place} l{place}", DB) for place in ("ahead", "behind")),
    *(Column(key, "", KMH) for key in ("v_min", "v_max")),
    *(Column(key, words=_FLAG) for key in ("engine_running", "avas_heard")),
    *(Column(f"{side}_{hz}", f"{side}{hz}hz", DB) for side in SIDES for hz in BANDS_HZ),
]
_X = Column("x_m", "x position", METRES)
_CURVE = [
    Column("side", words=_words(left="l", right="r")),
    _X,
    *(Column(f"{name}_db", name, DB) for name in ("alpha", "beta", "gamma", "delta", "epsilon")),
]
_TRACES = [
    Column("run", "runno pass"),
    _X,
    Column("v_kmh", "v speed", KMH),
    Column("a_ms2", "a acceleration", {"ms2": 1.0}),
    *_LEVELS,
    _AIR,
]
_COAST_NAMES = ("run", "direction")
_COAST = [
    Column("run", "runno pass lauf"),
    Column("direction", "dir heading way richtung"),
    Column("t_s", "t time elapsed elapsedtime zeit", {"s": 1.0, "sec": 1.0, "ms": 0.001, "min": 60.0}),
    Column("v_kmh", "v speed velocity vehiclespeed geschwindigkeit", KMH),
]


def runs_from(raw: bytes, source: str, sheet: str = "", rules: str = "r51-03") -> list[dict[str, Any]]:
    entry, columns = (r138.Entry, _R138) if rules == "r138-02" else (r51.Entry, _R51)
    adapter: TypeAdapter[Any] = TypeAdapter(entry)
    rows = read_table(raw, source, columns, sheet)
    if {row.values.get("valid") for row in rows} == {True, None}:  # an empty cell may then mean no
        for row in rows:
            if row.values.get("kind") not in _CHECKS and not row.values.keys() & {"valid", "discard"}:
                raise InputError(
                    f"{row.place}, column {row.headers['valid']}: should be yes or no, as in the other rows"
                )
    return [_as_entry(row).checked(adapter, entry).model_dump(exclude_unset=True) for row in rows]


def _as_entry(row: Row) -> Row:
    values = dict(row.values)
    if "kind" not in row.headers and row.headers.keys() & {"v_pp", "v_aa", "v_bb", "gear"} == {"v_pp"}:
        values["kind"] = "coast"
    if not isinstance(valid := values.pop("valid", True), bool):
        raise InputError(f"{row.place}, column {row.headers['valid']}: should be yes or no")
    if not valid:
        values.setdefault("discard", "Marked as not valid in the table.")
    for side in SIDES:
        if bands := [values.pop(f"{side}_{hz}") for hz in BANDS_HZ if f"{side}_{hz}" in values]:
            values[f"{side}_bands_db"] = bands
    if values.get("kind") in ("calibration", "background"):
        heard = {
            key.removesuffix("_db"): values.pop(key)
            for key in ("left_db", "right_db", "level_db")
            if key in values
        }
        spectra = [values.pop(key) for key in ("left_bands_db", "right_bands_db") if key in values]
        values = {key: values[key] for key in ("kind", "discard") if key in values}
        if values["kind"] == "calibration":
            values["levels_db"] = heard
        elif heard:
            values["level_db"] = max(heard.values())
            values |= {"bands_db": [max(band) for band in zip(*spectra, strict=False)]} if spectra else {}
    elif values.get("kind") == "coast":  # a table of all runs may fill these in for every row
        values = {
            key: value
            for key, value in values.items()
            if key not in ("gear", "v_aa", "v_bb", "n_bb", "v_test")
        }
    return row._replace(values=values)


def tyre_curve_from(raw: bytes, source: str, sheet: str = "") -> dict[str, Any]:
    """`left` and `right` of a tyre. Without a column `side`, both have the same curve."""
    adapter, found = TypeAdapter(TyrePoint), {}
    for row in read_table(raw, source, _CURVE, sheet):
        side = row.values.pop("side", None)
        if side not in SIDES and "side" in row.headers:
            raise InputError(f"{row.place}, column {row.headers['side']}: should be left or right")
        for own in [side] if side else SIDES:
            point = row.checked(adapter, TyrePoint).model_dump(exclude_unset=True)
            found.setdefault(own, {"positions": []})["positions"].append(point)
    return found


def traces_from(raw: bytes, source: str, sheet: str = "") -> list[dict[str, Any]]:
    adapter = TypeAdapter(TracePoint)
    rows = read_table(raw, source, _TRACES, sheet)
    return [row.checked(adapter, TracePoint).model_dump(exclude_unset=True) for row in rows]


def coasts_from(raw: bytes, source: str, sheet: str = "") -> list[dict[str, Any]]:
    """A run ends where `run` or `direction` changes. Without `run`, also where the time starts anew."""
    runs: list[list[Row]] = []
    spellings: dict[str, str] = {}
    for row in read_table(raw, source, _COAST, sheet):
        if way := row.values.get("direction"):
            row.values["direction"] = spellings.setdefault(unicodedata.normalize("NFKC", way).casefold(), way)
        if lacking := [key for key in ("t_s", "v_kmh") if key not in row.values]:
            raise InputError(f"{row.place}: needs {' and '.join(lacking)}")
        last = runs[-1][-1].values if runs else {}
        is_new = not last or any(row.values.get(key) not in (None, last.get(key)) for key in _COAST_NAMES)
        if not is_new and row.values["t_s"] <= last["t_s"]:
            if "run" in row.headers or row.values["v_kmh"] <= last["v_kmh"]:
                raise InputError(f"{row.place}: the time should rise within a run")
            is_new = True
        if is_new:
            runs.append([])
        else:  # people name a run in its first row only
            row.values.update({key: last[key] for key in _COAST_NAMES if key in last})
        runs[-1].append(row)
    return [_coast(rows, number) for number, rows in enumerate(runs, start=1)]


def _coast(rows: list[Row], number: int) -> dict[str, Any]:
    """A logger's many rows are averaged in groups."""
    table = np.array([(row.values["t_s"] - rows[0].values["t_s"], row.values["v_kmh"]) for row in rows])
    means = np.array([part.mean(axis=0) for part in np.array_split(table, min(len(rows), MOST_POINTS))])
    t_s, v_kmh = means.round(4).T.tolist()
    keys = {"run": str(number)} | rows[0].values | {"t_s": t_s, "v_kmh": v_kmh}
    return validate(Coast, keys, f"{rows[0].place} and on").model_dump(exclude_none=True)


READERS: dict[str, Callable[[bytes, str, str], Any]] = {
    "runs": runs_from,
    "r138-runs": lambda raw, source, sheet: runs_from(raw, source, sheet, "r138-02"),
    "coast-by": runs_from,
    "coast-down": coasts_from,
    "tyre-curve": tyre_curve_from,
    "tyre-traces": traces_from,
    "microphones": microphones_from,
}
"""By the name of the table's template."""


def document_from(raw: bytes) -> Any:
    document = parse_document(decode_text(raw), Path("The file"))
    try:
        json.dumps(document, allow_nan=False, ensure_ascii=False).encode()
    except (TypeError, ValueError) as error:
        raise InputError(f"The file: it holds what no campaign has: {error}") from None
    return document


class Imported(NamedTuple):
    campaign: Campaign
    recorded: Mapping[int, "Recorded"]
    """By their place in `runs`, those that were read from recordings."""


def load_campaign(path: Path, is_part: bool = False) -> Campaign:
    return import_campaign(path, is_part).campaign


def import_campaign(path: Path, is_part: bool = False) -> Imported:
    """A JSON or TOML file, in which `runs`, an entry of `runs` or `tyre.positions` may name a table.

    An entry of `runs` may name a recording in place of its readings.
    """
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(f'{path}: a table has no vehicle. Name it in a campaign file: runs = "{path.name}"')
    document = read_document(path)
    if isinstance(document, dict) and document.get("rules") == "facility":
        if is_part:
            raise InputError(f"{path}: should be a pass-by campaign, not a facility file")
        _fill_facility(document, path)
    elif isinstance(document, dict) and str(document.get("rules")) in REGULATIONS:
        entries = document.get("runs", [])
        if isinstance(entries, str | list):
            document["runs"] = [
                run
                for entry in ([entries] if isinstance(entries, str) else entries)
                for run in (
                    runs_from(*read_part(path, entry), str(document.get("rules")))
                    if isinstance(entry, str)
                    else [entry]
                )
            ]
        if isinstance(tyre := document.get("tyre"), dict) and isinstance(tyre.get("positions"), str):
            for side, curve in tyre_curve_from(*read_part(path, tyre.pop("positions"))).items():
                if isinstance(tyre.get(side), dict) and "positions" in tyre[side]:
                    raise InputError(f"{path}: tyre.{side}.positions is in the table too; give only one")
                tyre[side] = tyre[side] | curve if isinstance(tyre.get(side), dict) else curve
        if names_recordings(document):
            from .offline.campaign import read_recorded  # the filters are slow to load

            return Imported(*read_recorded(document, path))
    return Imported(read_campaign(document, str(path)), {})


def names_recordings(document: Mapping[str, Any]) -> bool:
    runs = document.get("runs")
    entries = runs if isinstance(runs, list) else ()
    return "acquisition" in document or any(isinstance(run, dict) and "recording" in run for run in entries)


def posted_campaign(document: dict[str, Any]) -> Campaign:
    """One that came over HTTP. The service opens no file that a request names."""
    if names_recordings(document):
        raise InputError(
            "body: recordings are read from the disk by `hemicell evaluate FILE`. Here each run needs its"
            " readings."
        )
    return read_campaign(document, "body")


def _fill_facility(document: dict[str, Any], path: Path) -> None:
    """`coast_down.runs` may name a table, and a comparison's `indoor` and `outdoor` a campaign file."""
    if isinstance(down := document.get("coast_down"), dict) and isinstance(down.get("runs"), str):
        down["runs"] = coasts_from(*read_part(path, down["runs"]))
    pairs = document.get("comparisons")
    for pair in pairs if isinstance(pairs, list) else ():
        for site in ("indoor", "outdoor") if isinstance(pair, dict) else ():
            if isinstance(pair.get(site), str):
                campaign = load_campaign(path.parent / pair[site], is_part=True)
                pair[site] = campaign.model_dump(mode="json", by_alias=True, exclude_unset=True)
