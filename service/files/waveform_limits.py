"""How large a recording may be. All of it is checked from headers, before samples are read."""

from collections.abc import Sequence

from ...drivers.meter.waveforms import Waveform, label
from ...drivers.validation import InputError

MOST_BYTES = 8 * 10**9
MOST_CHANNELS = 2000
MOST_SAMPLES = 100_000_000
MOST_SAMPLES_IN_ALL = 2_000_000_000
LONGEST_S = 3600

_ADVICE = "Export each run by itself, with only the channels that it needs"


def check_file_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"it has {size / 1e9:.2f} GB, over the limit of {MOST_BYTES / 1e9:g} GB. {_ADVICE}")


def check_channel_count(count: int) -> None:
    if count > MOST_CHANNELS:
        raise InputError(f"it has more than the limit of {MOST_CHANNELS} channels. {_ADVICE}")


def check_sample_count(channel: str, count: int) -> None:
    if count > MOST_SAMPLES:
        raise InputError(
            f"{channel} announces {count:,} samples, over the limit of {MOST_SAMPLES:,}. {_ADVICE}"
        )


def check_total(count: int) -> None:
    if count > MOST_SAMPLES_IN_ALL:
        raise InputError(
            f"it has {count:,} samples in all, over the limit of {MOST_SAMPLES_IN_ALL:,}. {_ADVICE}"
        )


def check_channels(channels: Sequence[Waveform]) -> None:
    check_channel_count(len(channels))
    for own in channels:
        check_sample_count(label(own.number, own.name), own.count)
        if (end_s := own.start_s + own.count / own.rate) > LONGEST_S:
            raise InputError(
                f"{label(own.number, own.name)} ends {end_s:.6g} s after the recording starts, over the limit"
                f" of {LONGEST_S} s. {_ADVICE}"
            )
    check_total(sum(own.count for own in channels))
    if not any(own.count for own in channels):
        raise InputError("it has no samples")
