"""A drive that wants the sequences of its map, in order and in time, before it moves."""

from collections.abc import Callable, Sequence
from itertools import takewhile

from ..drivers.clock import now
from ..drivers.sequences import Sequences, Step

_SWITCHING_S = 0.02

Show = Callable[[Step, bool], None]
"""Makes the status register meet a wait, or fail to."""


class _Follower:
    """How far the controller has come in one sequence."""

    def __init__(self, steps: Sequence[Step], show: Show) -> None:
        self._steps, self._show = steps, show
        self._writes = [at for at, step in enumerate(steps) if step.write]
        self._done, self._ready_at, self._shown_at = 0, 0.0, 0.0
        self._waits: list[Step] = []

    def forget(self) -> None:
        self._done, self._waits = 0, []

    def written(self, name: str, value: float) -> None:
        own = [self._steps[at] for at in self._writes]
        if all(step.write != name for step in own):
            return
        fits = [(step.write, step.value) == (name, value) for step in own]
        if self._done < len(own) and fits[self._done] and (not self._done or now() >= self._ready_at):
            self._done += 1
        elif self._done and fits[self._done - 1]:
            return  # the same word again
        elif fits[0]:
            self._done = 1
        else:
            self.forget()
            return
        after = list(takewhile(lambda step: not step.write, self._steps[self._writes[self._done - 1] + 1 :]))
        self._waits = [step for step in after if step.wait]
        self._shown_at = now() + _SWITCHING_S * bool(self._waits)
        self._ready_at = max(self._shown_at, now() + sum(step.pause_s or 0 for step in after) - 1e-3)
        for step in self._waits:
            self._show(step, False)

    def has_ended(self) -> bool:
        """True once for each time that it is gone through."""
        if now() < self._shown_at:
            return False
        for step in self._waits:
            self._show(step, True)
        self._waits = []
        if has_ended := 0 < self._done == len(self._writes):
            self.forget()
        return has_ended


class ControlWords:
    def __init__(self, sequences: Sequences, show: Show) -> None:
        self._sequences, self._show = sequences, show
        self._enable, self._stop, self._reset = (_Follower(steps, show) for _, steps in sequences)
        self._is_enabled = self.is_faulted = False
        self._show_readiness()

    @property
    def may_move(self) -> bool:
        return (self._is_enabled or not self._sequences.enable) and not self.is_faulted

    def written(self, name: str, value: float) -> None:
        self._stop.written(name, value)
        self._reset.written(name, value)
        if not (self.is_faulted or self._is_enabled):
            self._enable.written(name, value)

    def update(self, has_fault: bool) -> None:
        """A drive with a reset sequence holds its fault after the cause has gone."""
        if self._reset.has_ended():
            self.is_faulted = False
        if self._stop.has_ended() and self._is_enabled:
            self._is_enabled = False
            self._show_readiness()
        if has_fault:
            self._enable.forget()
            self._is_enabled, self.is_faulted = False, bool(self._sequences.reset)
        if self._enable.has_ended():
            self._is_enabled = True

    def _show_readiness(self) -> None:
        """What a sequence waits for before its first write."""
        for _, steps in self._sequences:
            for step in takewhile(lambda step: not step.write, steps):
                if step.wait:
                    self._show(step, True)
