"""Universal files, from pyuff and as other programs write them."""

import numpy as np
import pytest
import pyuff

from hemicell.drivers.validation import InputError
from hemicell.service.files.waveforms import open_waveforms
from support import outside
from support.waveform_files import read, text_lines, uff58

NOISE = np.random.default_rng(1).normal(0, 1, 20_003)
FEW = NOISE[:101]
TEXT, BINARY = text_lines(FEW), FEW.astype("<f4").tobytes()


@pytest.fixture
def saved(tmp_path):
    def save(*datasets):
        (tmp_path / "a.uff").write_bytes(b"".join(datasets))
        return tmp_path / "a.uff"

    return save


def units(code, length, force):
    factors = f"{length:25.17E}{force:25.17E}{1:25.17E}\n{273.15:25.17E}".replace("E", "D")
    return f"    -1\n   164\n{code:10}{'units':20}{2:10}\n{factors}\n    -1\n".encode()


def stamped(times, values):
    return uff58(text_lines(np.column_stack([times, values]).ravel()), len(times), "Speed", "km/h", step=None)


@pytest.mark.parametrize("is_even", [0, 1])
@pytest.mark.parametrize(("binary", "precision"), [(0, 2), (0, 4), (1, 4)])
def test_what_pyuff_writes(tmp_path, binary, precision, is_even):
    common = {"type": 58, "func_type": 1, "rsp_node": 1, "rsp_dir": 0, "ref_node": 0, "ref_dir": 0}
    common |= {"binary": binary, "ord_data_type": precision, "abscissa_spacing": is_even}
    common |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 15, "orddenom_spec_data_type": 0}
    written = [("Mic 1", "Pa", 65_536, 2.0, NOISE), ("Roller", "km/h", 10, 2.5, FEW)]
    for name, unit, rate, start_s, data in written:
        own = {"id1": name, "ordinate_axis_units_lab": unit, "x": start_s + np.arange(len(data)) / rate}
        pyuff.UFF(str(tmp_path / "a.uff")).write_sets(
            common | own | {"data": data}, "add", force_double=False
        )
    channels, warnings, samples = read(tmp_path / "a.uff")
    assert [(c.name, c.unit, c.rate, c.start_s, c.clips_at) for c in channels] == [
        ("Mic 1", "Pa", 65_536, 0, None),
        ("Roller", "km/h", 10, 0.5, None),
    ]
    assert np.allclose(np.concatenate(samples), [*NOISE, *FEW], rtol=1e-5, atol=0) and not warnings


@pytest.mark.parametrize(
    "rate", [10, 2048, 25_600, 44_100, 51_200, 88_200, 131_072, 262_144, 384_000, 12_345]
)
def test_a_time_step_of_six_digits_gives_the_whole_rate(saved, rate):
    assert read(saved(uff58(TEXT, 101, step=f"{1 / rate:.5E}")))[0][0].rate == rate


def test_a_rate_that_is_not_whole_stays_and_milliseconds_count(saved):
    channels = read(saved(uff58(TEXT, 101, step="3.00000E-04"), uff58(TEXT, 101, step="0.5", x=(17, "ms"))))[
        0
    ]
    assert [own.rate for own in channels] == pytest.approx([10_000 / 3, 2000], rel=1e-12)


DIALECTS = {
    "CRLF": uff58(TEXT, 101).replace(b"\n", b"\r\n"),
    "padded": b"".join(line.ljust(80) + b"\n" for line in uff58(TEXT, 101).splitlines()),
    "D exponents": uff58(text_lines(FEW, "%20.12E", 4).replace(b"E", b"D"), 101, precision=4),
    "signs touch": uff58(text_lines(FEW, "%13.6E"), 101),
    "all touch": uff58(text_lines(FEW, "%013.6E"), 101),
    "long exponents": uff58(TEXT.replace(b"E-", b"E-0").replace(b"E+", b"E+0").replace(b" -", b"-"), 101),
    "one to a line": uff58(text_lines(FEW, "%g", 1), 101),
    "last line filled": uff58(text_lines([*FEW, 0]), 101),
    "blank lines": b"\n" + uff58(TEXT, 101) + b"\n",
    "little-endian": uff58(BINARY, 101, order=1),
    "big-endian": uff58(FEW.astype(">f4").tobytes(), 101, order=2),
    "big doubles": uff58(FEW.astype(">f8").tobytes(), 101, order=2, precision=4),
    "binary, then a new line": uff58(BINARY + b"\r\n", 101, order=1),
    "binary with times": uff58(
        np.rec.fromarrays([np.arange(101) / 48_000, FEW], dtype="<f4,<f8").tobytes(),
        101,
        step=None,
        order=1,
        precision=4,
    ),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_dialects(saved, name):
    others = b"    -1\n   151\nmodel\n    -1\n    -1\n  1858\n           1\n    -1\n" + units(1, 1, 1)
    with open_waveforms(saved(DIALECTS[name], others, DIALECTS[name].rstrip(b"\r\n"))) as file:
        assert [(c.unit, c.rate, c.count) for c in file.channels] == [("Pa", 48_000, 101)] * 2
        assert not file.warnings
        assert np.allclose(np.concatenate(list(file.blocks([2, 1], 40))).T, FEW, rtol=1e-5, atol=0)


@pytest.mark.parametrize(("field", "per_line", "precision"), [("%13.5E", 6, 2), ("%20.12e", 4, 4)])
def test_text_is_read_to_the_last_bit(saved, field, per_line, precision):
    numbers = NOISE[:600] * 10.0 ** np.tile(np.arange(-5, 7), 50)
    text = text_lines(numbers, field, per_line)
    assert list(read(saved(uff58(text, 600, precision=precision)))[2][0]) == list(map(float, text.split()))
    for at in range(len(field % 0)):
        damaged = text[: 3 * len(field % 0) + at] + b"x" + text[3 * len(field % 0) + at + 1 :]
        with pytest.raises(InputError, match="not a number"):
            read(saved(uff58(damaged, 600, precision=precision)))


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_headers_in_either_encoding(saved, encoding):
    own = read(saved(uff58(TEXT, 101, "Mikro außen", "µPa", label="Größe", encoding=encoding)))[0][0]
    assert (own.name, own.unit) == ("Mikro außen", "µPa")


def test_spectra_and_complex_data_are_passed_over(saved):
    spectrum = uff58(TEXT, 101, "Spectrum", function=12, x=(18, "Hz"))
    channels, warnings, _ = read(
        saved(spectrum, uff58(BINARY * 2, 101, "FRF", precision=5, order=1), uff58(TEXT, 101))
    )
    assert [(own.number, own.name) for own in channels] == [(1, "Mic")] and "'Spectrum', 'FRF'" in warnings
    with pytest.raises(InputError, match="no time records, only 'Spectrum'"):
        read(saved(spectrum))


@pytest.mark.parametrize(
    ("system", "label", "unit"),
    [
        (b"", "NONE", ""),
        (units(1, 1, 1), "NONE", ""),
        (units(1, 1, 1), "Pa", "Pa"),
        (units(5, 1000, 1000), "NONE", "mN/mm²"),
        (units(5, 1000, 1000), "Pa", "mN/mm²"),
        (units(7, 39.37, 0.2248), "Pa", "lbf/in²"),
        (units(7, 39.37, 0.2248), "psi", "psi"),
        (units(5, 1000, 1000), "V", "V"),
    ],
)
def test_only_pascals_are_called_pascals(saved, system, label, unit):
    channels, warnings, _ = read(saved(system, uff58(TEXT, 101, unit=label)))
    assert channels[0].unit == unit and ("dataset 164" in warnings) == (label == "Pa" != unit)


@pytest.mark.parametrize(("dataset", "count"), [(uff58(TEXT, 101), 96), (uff58(BINARY, 101, order=1), 99)])
def test_a_file_that_is_cut_short(saved, dataset, count):
    _, warnings, samples = read(saved(dataset, dataset[:-12]))
    assert f"a.uff: channel 2 (Mic) is cut short: it has {count} samples" in warnings and "101" in warnings
    assert np.array_equal(samples[1], samples[0][:count])
    assert "any channels after channel 1 are lost" in read(saved(dataset, dataset[:100]))[1]


@pytest.mark.parametrize(
    ("dataset", "words"),
    [
        (uff58(BINARY[:200] + b"\r" + BINARY[200:], 101, order=1), "damaged: it has 405 bytes"),
        (uff58(BINARY[:200] + BINARY[201:], 101, order=1), "damaged: it has 403 bytes"),
        (uff58(TEXT[:13] + b"*" * 13 + TEXT[26:], 101), "not a number"),
        (uff58(TEXT[:13] + b"NaN".rjust(13) + TEXT[26:], 101), "not a number"),
        (uff58(TEXT[:13] + b" " * 13 + TEXT[26:], 101), "100 numbers in place of 101"),
        (uff58(TEXT, 101, step="0.00000E+00"), "time step of 0 s"),
        (uff58(TEXT, 2_000_000_000), "announces 2,000,000,000 samples, over the limit"),
        (uff58(TEXT, 101, step="60.0"), "over the limit of 3600 s"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_channel_is_named(saved, dataset, words):
    with pytest.raises(InputError, match=rf"a\.uff: channel 1 \(Mic\) .*{words}"):
        read(saved(dataset))


def test_uneven_times_are_put_on_a_grid(saved):
    times = np.delete(np.arange(300) / 50 + np.random.default_rng(1).uniform(0, 0.008, 300), [70, 150])
    (own,), warnings, (speed,) = read(saved(stamped(times, 30 + 7 * times)))
    assert speed == pytest.approx(30 + 7 * (times[0] + np.arange(own.count) / own.rate), abs=1e-3)
    assert own.count / own.rate == pytest.approx(6, abs=0.02) and not warnings


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (np.delete(np.arange(300) / 50, range(100, 124)), "no samples for 0.5 s, from 1.980 s"),
        (np.delete(np.arange(3000) / 48_000, 1000), "has lost samples"),
        (np.array([0, 1, 2, 1.5, 4, 5]), "run backwards"),
    ],
)
def test_a_gap_is_not_bridged(saved, times, words):
    path = saved(uff58(TEXT, 101), stamped(times, times))
    assert len(read(path, [1])[2][0]) == 101
    with pytest.raises(InputError, match=rf"a\.uff: channel 2 \(Speed\) .*{words}"):
        read(path)


@pytest.mark.parametrize(
    ("name", "unit", "rate", "count", "rms"),
    [
        ("Sample_UFF58b_bin.uff", "Pa", 65_536, 79_292, 0.0143446),
        ("noise_1Pa_RMS.uff", "", 2048, 20_480, 1.0),
    ],
)
def test_other_peoples_files(name, unit, rate, count, rms):
    (own,), warnings, (samples,) = read(outside("recordings", name))
    assert (own.unit, own.rate, own.count, warnings) == (unit, rate, count, "")
    assert np.sqrt(np.mean(samples**2)) == pytest.approx(rms, rel=1e-5)
    assert np.array_equal(samples, pyuff.UFF(str(outside("recordings", name))).read_sets()["data"])
    assert own.other_name == {"Pa": "Mic 01", "": "sinus"}[unit]


def test_a_real_header_that_announces_far_more_than_follows():
    _, warnings, (samples,) = read(outside("recordings", "dataset_milestone_in_header.uff"))
    assert len(samples) == 42 and "42 samples" in warnings and "2,508,876" in warnings
