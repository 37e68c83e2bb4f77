"""The columns that a kind of table may have, and the headers and units by which each is known."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from .table_hints import TableHints
from .validation import InputError

KMH = {"kmh": 1.0, "kph": 1.0, "ms": 3.6, "mph": 1.609344, "公里小时": 1.0, "千米小时": 1.0, "米秒": 3.6}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "米": 1.0, "厘米": 0.01, "毫米": 0.001}
DB: dict[str, float] = dict.fromkeys(("db", "dba", "dbadec", "dbdec", "分贝"), 1.0)
RPM: dict[str, float] = dict.fromkeys(
    ("rpm", "1min", "min1", "umin", "rmin", "upm", "trmin", "trmn", "toursmin", "转分", "转分钟"), 1.0
)
CELSIUS: dict[str, float] = dict.fromkeys(("c", "degc", "oc", "gradc", "摄氏度"), 1.0)
HERTZ = {"hz": 1.0, "khz": 1000.0}
SECONDS = {"s": 1.0, "sec": 1.0, "sek": 1.0, "ms": 0.001, "min": 60.0, "秒": 1.0}

SPEED = "v speed velocity vehiclespeed geschwindigkeit geschw fahrgeschwindigkeit vitesse 车速 速度 車速"
LEVEL = (
    "l level levels soundlevel soundpressurelevel noise noiselevel spl lmax lafmax lamax laf lpa"
    " pegel schallpegel schalldruckpegel geräusch geräuschpegel niveau niveausonore niveaudebruit bruit"
    " 声级 声压级 噪声 噪音 噪声级 噪声值 最大声级 聲級"
)
ENGINE_SPEED = "n enginespeed drehzahl motordrehzahl régime régimemoteur 转速 发动机转速 轉速"
FREQUENCY = "f frequency frequenz fréquence 频率"
POSITION = "position positions coordinate coordinates koordinate koordinaten coordonnée coordonnées 位置 坐标"
TEMPERATURE = "temperature temp temperatur 温度"
_QUANTITIES = (
    (KMH, SPEED),
    (DB, LEVEL),
    (RPM, ENGINE_SPEED),
    (HERTZ, FREQUENCY),
    (METRES, POSITION),
    (CELSIUS, TEMPERATURE),
)

RUN_NUMBER = (
    "run runno runnumber no nr number lauf laufnr messung messungnr fahrt versuch lfdnr nummer"
    " essai noessai nodessai essain essaino passage mesure numéro 序号 次数 编号 测量次数 试验次数 序號"
)
_NOTES = (
    "time date note notes remark remarks comment comments zeit uhrzeit datum bemerkung bemerkungen kommentar"
    " anmerkung notiz heure remarque remarques commentaire commentaires observation observations"
    " 时间 日期 备注 说明"
)
NOTHING = {"", "-", "--", "–", "—", "－", "n/a", "n.a.", "na"}
_BRACKETED = re.compile(r"(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))\s*$")
_LONGEST_HEADER = 200


@lru_cache(maxsize=20_000)
def plain(text: str) -> str:
    """Return the text without case, accents, spaces and signs. Other letters stay: Δv is not v, nor µs s."""
    text = re.sub(r"(?i)^n ?°(?!\s*C)", "no", text[:1000])
    return re.sub(r"[^\w%]|[_ʹʼ]", "", unicodedata.normalize("NFKD", text).casefold())


@lru_cache(maxsize=20_000)
def word_of(text: str) -> str:
    """Return a cell's text as it is looked up. Signs that change its meaning stay: "ok?" is not "ok"."""
    text = re.sub(r"[.,]0+$", "", unicodedata.normalize("NFKC", text[:1000]))
    signs = (c for c in text if c in "?#" or unicodedata.category(c) in ("So", "Sm"))
    return "-" * bool(re.match(r"-(\d|$)", text)) + plain(text) + "".join(signs)


def unit_of(text: str) -> str:
    """Return a unit as it is looked up. Signs, such as those for inches and feet, are units too."""
    bare = text.strip("[]() ")
    return "" if bare.casefold() in NOTHING else plain(bare) or re.sub(r"[#/.\s°]", "", bare)


def split_unit(header: str) -> tuple[str, str]:
    """Return a header's name, and the unit that stands in brackets after it."""
    header = unicodedata.normalize("NFKC", header[:_LONGEST_HEADER]).replace("【", "[").replace("】", "]")
    if (bracket := _BRACKETED.search(header)) and not re.search(r"(?i)db ?\(a\)\s*$", header):
        return header[: bracket.start()], unit_of(bracket[1] or bracket[2] or "")
    return header, ""


def combined(first: str, second: str) -> str:
    """Return each name of `first` with each of `second`, in both orders."""
    return " ".join(f"{a}{b} {b}{a}" for a in first.split() for b in second.split())


def words(**meanings: str) -> dict[str, object]:
    """Return a column's `words`, from each of our values and the other words for it."""
    return {word: value for value, others in meanings.items() for word in (value, *others.split())}


@dataclass(frozen=True, eq=False)
class Column:
    key: str
    names: str = ""
    """Other headers for it, without spaces or signs."""
    units: Mapping[str, float] | None = None
    """For a number: each unit's factor. None for text."""
    is_large: bool = False
    """2.780 and 2,780 can only be 2780."""
    words: Mapping[str, object] = field(default_factory=dict)
    """What people write in it for a value of ours. A ValueError refuses the word."""
    is_reading: bool = False
    """Each run has its own, so rows that share a merged one are one run."""
    is_label: bool = False
    """It names or numbers its row."""
    of_side: str = ""
    """Its key in a row that is for one side, with {} for the side."""

    @cached_property
    def headers(self) -> frozenset[str]:
        return frozenset(map(plain, (self.key, *self.names.split())))

    @cached_property
    def meanings(self) -> dict[str, object]:
        return {word_of(word): meaning for word, meaning in self.words.items()}

    @property
    def choices(self) -> list[str]:
        """What a word in it may stand for."""
        if self.units or not self.words:
            return []
        return ["yes", "no"] if "yes" in self.words else list(dict.fromkeys(map(str, self.words.values())))

    def unit_in(self, heading: str) -> str | None:
        """Return the unit of a heading such as "Speed [mph]", if any. None if it is of another quantity."""
        general = (word for units, names in _QUANTITIES if units is self.units for word in names.split())
        known = self.headers.union(map(plain, general))
        name, unit = split_unit(heading)
        if plain(name) in known:
            return unit
        whole = plain(heading)
        ending = (own for own in sorted(self.units or (), key=len, reverse=True) if whole.endswith(own))
        return next((own for own in ending if not known.isdisjoint(_stems(whole, own))), None)


def _stems(header: str, unit: str) -> tuple[str, ...]:
    """Return what a plain header may be called without the unit at its end: "speed in mph"."""
    stem = header.removesuffix(unit)
    return stem, stem.removesuffix("in"), stem.removesuffix("en")


LABEL = Column("run", RUN_NUMBER, is_label=True)
NOTE = Column("note", _NOTES)
IGNORED = Column("ignore")
FOR_PEOPLE = (LABEL, NOTE, IGNORED)
"""These give a row no value."""


class Match(NamedTuple):
    column: Column
    unit: str = ""


class Vocabulary:
    """The headers and words that are understood in one table: ours, and those that the user gave."""

    def __init__(self, columns: Sequence[Column], hints: TableHints) -> None:
        self.columns = {c.key: c for c in columns} | {
            c.key: c for c in FOR_PEOPLE if all(c.key != own.key for own in columns)
        }
        self.units = {unit for column in columns for unit in column.units or ()}
        self._names = {name: c for c in reversed((*columns, LABEL, NOTE)) for name in c.headers}
        self._given = {word_of(header): self._target(header, key) for header, key in hints.columns.items()}
        self._matches: dict[str, Match | None] = {}
        for key in hints.words.keys() - self.columns.keys():
            raise InputError(f"words: {key!r} should be the key of a column: {', '.join(self.columns)}")
        self.own_words = {
            key: {word_of(word): meaning for word, meaning in own.items()} for key, own in hints.words.items()
        }

    def _target(self, header: str, target: str) -> Match:
        key, unit = split_unit(target)
        if not (column := self.columns.get(key.strip() or IGNORED.key)):
            raise InputError(
                f"columns: {header!r} should be one of {', '.join(self.columns)}, not {target!r}"
            )
        return Match(column, unit)

    def given(self, name: str, header: str) -> Match | None:
        """Return what the user has mapped `name` to, with the unit that `header` has unless they gave one."""
        if not (found := self._given.get(word_of(name))):
            return None
        last = plain(re.split(r"[\s_]", header)[-1])
        own = split_unit(header)[1] or (last if last in (found.column.units or ()) else "")
        return found._replace(unit=found.unit or own)

    def has_given_unit(self, *names: str) -> bool:
        return any((found := self._given.get(word_of(name))) and found.unit for name in names)

    def match(self, header: str) -> Match | None:
        if header not in self._matches:
            name = split_unit(header)[0]
            found = self.given(header, header) or self.given(name, header) or self._ours(header)
            self._matches[header] = found
        return self._matches[header]

    def _ours(self, header: str) -> Match | None:
        if header.strip() == "#":
            return Match(self._names["no"])
        (name, unit), whole = split_unit(header), plain(header)
        if (column := self._names.get(whole)) and whole != plain(name):  # v (AA'), engine [rpm]
            return Match(column, unit if unit in (column.units or ()) else "")
        if column := self._names.get(plain(name)):
            return Match(column, unit)
        for own in sorted((u for u in self.units if whole.endswith(u)), key=len, reverse=True):
            for known in _stems(whole, own):  # x_mm is not x_m in metres
                if (column := self._names.get(known)) and own in (column.units or ()):
                    return Match(column, own)
        return None

    def knows(self, text: str) -> bool:
        """Return whether a cell is a known header, unit or word because of its letters beyond ASCII."""
        if (found := self.match(text)) and (not found.unit or found.unit in (found.column.units or ())):
            return "°" in text or plain(text) != plain(text.encode("ascii", "ignore").decode())
        word = word_of(text)
        return unit_of(text) in self.units or any(
            word in known
            for known in (*self.own_words.values(), *(c.meanings for c in self.columns.values()))
        )
