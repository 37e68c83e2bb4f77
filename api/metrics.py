"""The cell for Prometheus. A value that is not known has no sample."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise, takewhile
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel

from ..drivers.clock import now
from ..service.cell import Cell
from ..service.records import Run
from ..service.runner import VERSION
from ..service.status import State

_OUTCOMES = ("valid", "invalid", "aborted", "error")
_IGNORED = ("duplicate", "malformed", "retained", "flood", "foreign")
_RECENT_S = 30.0


class Metrics(Collector):
    def __init__(self, cell: Cell) -> None:
        self._cell, self._runs = cell, Counter[str]()
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        cell.events.follow(self._count)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def _count(self, _: str, run: BaseModel) -> None:
        if isinstance(run, Run) and run.ended:
            self._runs[run.state if run.state != "done" else "valid" if run.valid else "invalid"] += 1

    def collect(self) -> Iterator[Metric]:
        cell, status = self._cell, self._cell.status()
        microphones, ambient = cell.microphones, cell.microphones.ambient
        gauges: list[tuple[str, str, float | None]] = [
            ("ready", "1 if /readyz says so", not status.problems),
            ("roller_speed_kmh", "Roller speed", status.v_kmh),
            ("engine_speed_rpm", "Engine speed", status.engine_rpm),
            ("injected_speed_kmh", "The speed sent to the AVAS", status.injected_kmh),
            ("dyno_gap_seconds", f"The longest step between polls in {_RECENT_S:g} s", self._dyno_gap_s()),
            ("microphones_silent", "Not heard in the last second", len(microphones.silent())),
            ("frames_missing", f"Numbers that nodes skipped in {_RECENT_S:g} s", self._frames_missing()),
            ("air_celsius", "Air temperature", ambient and ambient.air_c),
            ("queue_waiting", "Campaigns that wait in the queue", status.queued),
        ]
        for name, meaning, value in gauges:
            yield self._family(name, meaning, None, {} if value is None else {"": value})
        yield self._family("info", "The software", "version", {VERSION: 1})
        states = {state: state == status.state for state in get_args(State)}
        yield self._family("state", "1 for the present state", "state", states)
        up = {device.name: device.problem is None for device in status.devices}
        yield self._family("device_up", "1 while it answers", "device", up)
        yield self._family("microphone_level_db", "LAF", "microphone", status.levels_db)
        # Each starts at 0, or Prometheus would not see its first step.
        runs = {outcome: self._runs[outcome] for outcome in _OUTCOMES}
        yield self._family("runs_total", "Runs that ended", "outcome", runs)
        ignored = dict.fromkeys(_IGNORED, 0) | dict(microphones.ignored)
        yield self._family("frames_ignored_total", "MQTT frames that were not used", "cause", ignored)

    def _dyno_gap_s(self) -> float | None:
        if not (self._cell.dyno and (samples := self._cell.dyno.samples)):
            return None
        since = now() - _RECENT_S
        times = [now(), *takewhile(lambda t: t > since, (sample.t for sample in reversed(samples)))]
        times.append(max(since, samples[0].t))
        return max(later - earlier for later, earlier in pairwise(times))

    def _frames_missing(self) -> int:
        numbers: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        for frame in self._cell.microphones.frames_since(now() - _RECENT_S):
            numbers[frame.node, frame.boot].append(frame.seq)
        return sum(max(seen) - min(seen) + 1 - len(seen) for seen in numbers.values())

    def _family(self, name: str, meaning: str, label: str | None, values: Mapping[str, float]) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"hemicell_{name}", f"{meaning}.", labels=["cell", label] if label else ["cell"])
        for key, value in values.items():
            family.add_metric([self._cell.config.name, key], value)
        return family
