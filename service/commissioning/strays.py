"""Where else on the broker a silent microphone may be."""

import re
from collections.abc import Iterator
from contextlib import suppress

from pydantic_core import from_json

from ...drivers.config import CellConfig
from ...drivers.frames import MAX_FRAME_BYTES
from ...drivers.mqtt import Broker
from .findings import Finding, listed

_LEVELS = re.compile(r"(.+)/mics/[^/]+/levels")
_FILLER = re.compile(r"^(microphone|mic|channel|ch|meter|slm)(?=.)")
_MOST_TOPICS, _MOST_IDS = 5000, 1000


class Strays:
    """Listens to every topic, and reads one message of each."""

    def __init__(self, broker: Broker, config: CellConfig) -> None:
        self._config, self._ids = config, [mic.id for mic in config.microphones]
        self._topics: set[str] = set()
        self._by_prefix: dict[str, set[str]] = {}
        broker.subscribe("#", self._on_message)

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic in self._topics or len(self._topics) >= _MOST_TOPICS:
            return
        self._topics.add(topic)
        if (levels := _LEVELS.fullmatch(topic)) and len(payload) <= MAX_FRAME_BYTES:
            with suppress(ValueError, TypeError, KeyError, AttributeError):
                ids = list(from_json(payload)["laf"].keys())
                self._by_prefix.setdefault(levels[1], set()).update(ids[:_MOST_IDS])

    def about_silence(self, silent: list[str]) -> Iterator[Finding]:
        left, is_all = list(silent), len(silent) == len(self._ids)
        unknown = self._unknown_names()
        for mic in silent:
            # Only another spelling: one letter or digit more, as in FL3 for L03, is another microphone.
            if (name := unknown.pop(_plain(mic), None)) is None:
                continue
            left.remove(mic)
            text = f"{mic} is silent, but {name!r:.80} is heard, which cell.toml does not have."
            yield Finding("error", "microphones", text, [{f"microphones.{self._ids.index(mic)}.id": name}])
        explained = set[str]()
        for key, value, heard in self._other_places(left):
            explained.update(heard)
            text = f"Silent here, but heard under {value!r:.200}: {listed(heard)}."
            text += (
                " Make sure that this is not another cell."
                if is_all
                else " Mend the sender, if it is this cell's."
            )
            yield Finding("error", "microphones", text, [{key: value}] if is_all else [])
        if left := [mic for mic in left if mic not in explained]:
            meters, prefix = self._config.meters, self._config.mqtt.prefix
            places = f"{prefix}/mics/+/levels" + (f" or {meters.wildcard}" if meters else "")
            text = f"Silent on {places}: {listed(left)}. Check the node, and the broker's access list."
            if unknown:
                text += (
                    f" Heard, but not in cell.toml: {listed([f'{name:.80}' for name in unknown.values()])}."
                )
            elif is_all and self._topics:
                text += (
                    f" The broker carries: {listed([f'{topic:.100}' for topic in sorted(self._topics)], 4)}."
                )
            yield Finding("error", "microphones", text)

    def _unknown_names(self) -> dict[str, str]:
        """By their plain form."""
        heard = set(self._by_prefix.get(self._config.mqtt.prefix, ()))
        if meters := self._config.meters:
            pattern = re.compile("([^/]+)".join(map(re.escape, meters.topic.split("{id}"))))
            heard |= {found[1] for topic in self._topics if (found := pattern.fullmatch(topic))}
        return {_plain(name): name for name in sorted(heard - set(self._ids))}

    def _other_places(self, silent: list[str]) -> Iterator[tuple[str, str, list[str]]]:
        for prefix, ids in sorted(self._by_prefix.items()):
            if prefix != self._config.mqtt.prefix and (heard := [mic for mic in silent if mic in ids]):
                yield "mqtt.prefix", prefix, heard
        patterns: dict[str, list[str]] = {}
        for mic in silent:
            name = re.compile(rf"(?<![^\W_]){re.escape(mic)}(?![^\W_])")
            for topic in self._topics:
                if name.search(topic) and not _LEVELS.fullmatch(topic):
                    patterns.setdefault(name.sub("{id}", topic, count=1), []).append(mic)
        patterns.pop(self._config.meters.topic if self._config.meters else "", None)
        for pattern in sorted(patterns, key=lambda pattern: (-len(patterns[pattern]), pattern))[:4]:
            yield "meters.topic", pattern, patterns[pattern]


def _plain(name: str) -> str:
    """Without case, punctuation, a leading "mic" and leading zeros, which may be typed as the letter O."""
    return re.sub(r"(?<!\d)[0o]+(?=\d)", "", _FILLER.sub("", re.sub(r"[\W_]", "", name.casefold())))
