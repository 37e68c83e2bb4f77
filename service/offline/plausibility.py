"""What a recorded pass-by shows of mistakes that a live cell finds in other ways, or cannot make."""

import numpy as np
from scipy.ndimage import median_filter

from ..acoustics.levels import decibels, energy
from ..acoustics.pass_by import VirtualPassBy
from .job import Reading
from .take import Take, named

_NEIGHBOURS = 5
_ODD_DB = 5
_LOUDEST_DB, _QUIETEST_DB = 8, -15  # interference makes deeper dips in a tone than it makes peaks


def check_array(run: VirtualPassBy, take: Take, reading: Reading) -> None:
    """A microphone that is unplugged or has a wrong scale differs from its neighbours.

    A live campaign finds that in its calibration checks, which a lab need not have recorded.
    """
    for line in run.lines.values():
        ids = [mic.id for mic in line.microphones]
        means = [energy(take.levels[mic].within(reading.start_s, reading.end_s)).mean() for mic in ids]
        levels_db = decibels(np.array(means))
        for mic, off_db in zip(
            ids, levels_db - median_filter(levels_db, _NEIGHBOURS, mode="mirror"), strict=True
        ):
            if abs(off_db) > _ODD_DB:
                (reading.warnings if _QUIETEST_DB <= off_db <= _LOUDEST_DB else reading.reasons).append(
                    f"{take.microphones[mic]}: microphone {mic} reads {abs(off_db):.0f} dB"
                    f" {'more' if off_db > 0 else 'less'} than its neighbours. Check its cable, channel and"
                    " scale."
                )


def check_passage(run: VirtualPassBy, take: Take, reading: Reading, ends_far_away: bool) -> None:
    """Outdoors a vehicle is loudest near the microphones, so a maximum far away shows a wrong trigger."""
    for side, curves in run.sides.items():
        at = int(curves.total_db.argmax())
        if at == 0 or (ends_far_away and at == len(run.x_m) - 1):
            reading.reasons.append(
                f"{named([take.microphones[mic.id] for mic in run.lines[side].microphones])}: the {side} is"
                f" loudest at the very {'end' if at else 'start'} of the reading, x = {run.x_m[at]:.1f} m, so"
                " the vehicle passed the microphone at another time. Check the trigger."
            )


def check_engine(take: Take, reading: Reading, accelerates: bool) -> None:
    """Without its engine speed, a run would escape the limit on it."""
    if "engine_speed" in take.signals and "n_bb" not in reading.values:
        (reading.reasons if accelerates else reading.warnings).append(
            f"{take.signals['engine_speed']}: the engine speed is 0 at BB'. Check the channel. If the engine"
            " was off, take engine_speed out of this run's acquisition."
        )
