"""WAV and FLAC files as recorders really leave them."""

import struct

import numpy as np
import pytest
import soundfile
from wavinfo import WavInfoReader

from hemicell.drivers.validation import InputError
from hemicell.service.files.waveforms import open_waveforms
from support import outside
from support.waveform_files import chunk, read, wav

COUNTS = np.random.default_rng(1).integers(-30_000, 30_000, 24_000)
PCM = COUNTS.astype("<i2").tobytes()
NOTES = chunk(b"LIST", b"INFO" + chunk(b"ICMT", b"a remark")) + chunk(b"id3 ", bytes(301))


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "a.wav").write_bytes(content)
        return tmp_path / "a.wav"

    return save


@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        *[
            (c, s)
            for c in ("WAV", "WAVEX", "RF64", "W64")
            for s in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
        ],
        *[("FLAC", "PCM_16"), ("FLAC", "PCM_24"), ("AIFF", "PCM_24")],
    ],
)
def test_the_samples_are_those_that_libsndfile_reads(tmp_path, container, subtype):
    path = tmp_path / "a"
    soundfile.write(
        path, np.random.default_rng(1).uniform(-1, 1, (2501, 3)), 44_100, subtype, format=container
    )
    expected = soundfile.read(path)[0]
    with open_waveforms(path.rename(tmp_path / "a.raw")) as file:
        blocks = list(file.blocks([3, 1], 1000))
        assert [(own.rate, own.count) for own in file.channels] == [(44_100, 2501)] * 3 and not file.warnings
        assert file.channels[0].clips_at == (0.999 if "PCM" in subtype else None)
        assert np.array_equal(next(file.blocks([2], 10)), expected[:10, 1:2])
    assert [len(block) for block in blocks] == [1000, 1000, 501]
    assert np.array_equal(np.concatenate(blocks), expected[:, [2, 0]])


@pytest.mark.parametrize("after", [b"", NOTES], ids=["bare", "notes"])
@pytest.mark.parametrize(
    ("size", "riff_size", "words"),
    [
        (24_000, None, "out of date; measuring the 0.50 s that are there, where its header announces 0.25 s"),
        (47_000, None, "out of date"),
        (24_000, 0, "out of date"),
        (0, 36, "not closed"),
        (0, 0, "not closed"),
        (0, None, "not closed"),
        (0xFFFF_FFFF, 0xFFFF_FFFF, "not closed"),
        (0x7FFF_F000, 0x7FFF_F024, "not closed"),
        (None, 0, ""),
        (None, 36, ""),
        (None, 0xFFFF_FFFF, ""),
        (None, None, ""),
    ],
)
def test_wrong_sizes_lose_no_sample_and_add_none(saved, size, riff_size, words, after):
    _, warnings, samples = read(saved(wav(PCM, size=size, riff_size=riff_size, after=after)))
    assert np.array_equal(samples[0], COUNTS / 32_768)
    assert words in warnings and "a.wav" in warnings if words else not warnings


def test_samples_that_spell_a_chunks_name_do_not_hide_a_stale_size(saved):
    data = PCM[:1000] + b"abcd\x10\0\0\0" + PCM[1008:]
    assert read(saved(wav(data, size=1000)))[0][0].count == 24_000


def test_a_file_that_is_cut_within_a_sample_says_how_much_is_there(saved):
    channels, warnings, _ = read(saved(wav(PCM, channels=2)[: 44 + 19_203]))
    assert channels[0].count == 4800
    assert "cut short; measuring the 0.10 s that are there, where its header announces 0.25 s" in warnings


def test_a_second_recording_joined_on_gets_a_warning(saved):
    assert "bytes longer than its header says" in read(saved(wav(PCM) * 2))[1]


@pytest.mark.parametrize(
    "around",
    [
        {"before": chunk(b"PEAK", bytes(16))},
        {"before": chunk(b"note", b"odd")[:-1]},
        {"after": chunk(b"Cr8r", bytes(20_000))},
        {"after": NOTES[:20]},
    ],
    ids=["peak of one channel", "no padding", "a vendor's chunk", "cut within the notes"],
)
def test_other_chunks_do_not_matter(saved, around):
    _, warnings, samples = read(saved(wav(PCM, channels=2, **around)))
    assert np.array_equal(samples[1], COUNTS[1::2] / 32_768) and not warnings


@pytest.mark.parametrize("mark", [b"BW64", b"RF64"])
@pytest.mark.parametrize("size", [len(PCM), 0])
def test_sizes_of_64_bits(saved, mark, size):
    sizes = chunk(b"ds64", struct.pack("<QQQI", size and size + 72, size, size // 2, 0))
    content = mark + wav(PCM, before=sizes, size=0xFFFF_FFFF, riff_size=0xFFFF_FFFF)[4:]
    _, warnings, samples = read(saved(content))
    assert np.array_equal(samples[0], COUNTS / 32_768) and bool(warnings) == (not size)


@pytest.mark.parametrize("header", [{"bits": 24}, {"bits": 32, "used": 24}])
@pytest.mark.parametrize("stored", [lambda n: n, lambda n: n & 0xFF_FFFF, lambda n: n << 8])
def test_24_bits_in_four_bytes_are_found_at_either_end(saved, header, stored):
    counts = np.concatenate([np.zeros(300_000, int), COUNTS * 251])
    samples = read(saved(wav(stored(counts).astype("<i4").tobytes(), width=4, **header)))[2]
    assert np.array_equal(samples[0], counts / 2**23)


@pytest.mark.parametrize("words", [COUNTS << 8, COUNTS * 65_537], ids=["both ends free", "neither"])
def test_24_bits_whose_place_is_not_clear_are_refused(saved, words):
    with pytest.raises(InputError, match="do not show which bits"):
        read(saved(wav(words.astype("<i4").tobytes(), bits=24, width=4)))


def test_a_rate_that_the_header_contradicts_gets_a_warning(saved):
    assert "Check the sample rate" in read(saved(wav(PCM).replace(b"\x80\xbb", b"\x80\xab", 1)))[1]


@pytest.mark.parametrize(
    ("note", "level_db"),
    [
        (b"0dBFS = 128.1 dBSPL\r\nTime Zone", 128.1),
        (b"0 dBFS = 134,5 dB SPL", 134.5),
        (b"0dBFS = 12.0 dBV", None),
        (b"-20dBFS = 94 dBSPL", None),
        (b"0dBFS = 120 dBSPL, 0dBFS = 130 dBSPL", None),
    ],
)
def test_a_full_scale_in_the_bext_note(saved, note, level_db):
    assert (
        read(saved(wav(PCM, before=chunk(b"bext", note.ljust(602, b"\0")))))[0][0].full_scale_db == level_db
    )


def ixml(*tracks):
    tags = (
        f"<TRACK><INTERLEAVE_INDEX>{n}</INTERLEAVE_INDEX><NAME>{name}</NAME></TRACK>" for n, name in tracks
    )
    return chunk(b"iXML", f"<BWFXML><TRACK_LIST>{''.join(tags)}</TRACK_LIST></BWFXML>".encode())


@pytest.mark.parametrize(
    ("notes", "names"),
    [
        (ixml((2, "Rückseite"), (1, "B&K &amp; co")), ["B&K & co", "Rückseite"]),
        (ixml((2, "R")), ["", "R"]),
        (chunk(b"bext", b"sTRK3=L\r\nsTRK5=R\r\n".ljust(602, b"\0")), ["L", "R"]),
        (ixml((1, "a"), (2, "b"), (3, "c")), ["", ""]),
    ],
    ids=["iXML", "one of two", "bext", "those of another file"],
)
def test_track_names(saved, notes, names):
    assert [own.name for own in read(saved(wav(PCM, channels=2, after=notes)))[0]] == names


def test_a_sample_that_is_not_a_number_matters_only_in_its_channel(saved):
    samples = np.zeros((4800, 2), "<f4")
    samples[2400, 1] = np.inf
    path = saved(wav(samples.tobytes(), 2, bits=32, width=4, kind=3, after=ixml((1, "L"), (2, "R"))))
    assert len(read(path, [1])[2][0]) == 4800
    with pytest.raises(
        InputError, match=r"a\.wav: channel 2 \(R\) has a sample that is not a number.* 0\.050 s"
    ):
        read(path)


def test_a_field_recorders_file():
    path = outside("recordings", "A101_3.WAV")
    channels, warnings, samples = read(path)
    assert [own.name for own in channels] == ["MKH516 A", "Boom"] and not warnings
    assert channels[0].count == WavInfoReader(path).data.frame_count and channels[0].full_scale_db is None
    assert np.array_equal(np.transpose(samples), soundfile.read(path)[0])


@pytest.mark.parametrize(
    ("name", "level_db"), [("meter/pink-noise.wav", 128.1), ("recordings/accel_with_rpm.wav", None)]
)
def test_other_peoples_files(name, level_db):
    channels, warnings, samples = read(outside(name), size=48_000)
    assert channels[0].full_scale_db == level_db and not warnings
    assert np.array_equal(np.transpose(samples), soundfile.read(outside(name), always_2d=True)[0])
