import re
import tomllib

import pytest
from typer.testing import CliRunner

from hemicell.api.cli import app
from hemicell.drivers.config import load_config
from hemicell.service.commissioning.geometry import about_geometry


def init(path, *arguments):
    return CliRunner().invoke(app, ["init", str(path), *arguments])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cell.toml"


def test_it_loads_as_it_is_observes_and_meets_the_regulation(path):
    assert init(path).exit_code == 0
    config = load_config(path)
    assert (config.dyno.control, config.dyno.write, config.http.host) == ("observe", None, "127.0.0.1")
    assert len(config.microphones) == 42
    assert {finding.severity for finding in about_geometry(config)} == {"note"}


@pytest.mark.parametrize(
    ("length", "spacing", "x_m"),
    [
        ("3", "1.5", [-1.5, 0, 1.5]),
        ("4.4", "1.5", [-1.5, 0, 1.5]),
        ("0.3", "0.1", [-0.15, -0.05, 0.05, 0.15]),
    ],
)
def test_the_array_fits_its_length(path, length, spacing, x_m):
    init(path, "--length-m", length, "--spacing-m", spacing, "--sides", "right")
    found = [(mic.id, mic.x_m, mic.y_m, mic.z_m) for mic in load_config(path).microphones]
    assert found == [(f"R0{number}", x, -7.5, 1.2) for number, x in enumerate(x_m, start=1)]


def test_the_settings_in_comments_load_together_and_block_by_block(path):
    init(path)
    blocks = path.read_text().split("\n\n")
    opened = [re.sub(r"^# ", "", block, flags=re.MULTILINE) for block in blocks]
    path.write_text("\n\n".join(opened).replace('control = "observe"', 'control = "full"'))
    config = load_config(path)
    assert config.meters and config.avas and config.dyno.sequences.reset and config.dyno.read.fault
    assert config.dyno.control == "full" and len(config.group("front")) == 2
    assert {finding.severity for finding in about_geometry(config)} == {"note"}
    for at, block in enumerate(opened):
        if "[dyno.sequences]" not in block:  # it needs the registers, and says so
            path.write_text("\n\n".join([*blocks[:at], block, *blocks[at + 1 :]]))
            load_config(path)


def test_a_name_stays_text(path):
    name = 'Prüfstand "2" \\ #+ $microphones'
    init(path, "--name", name)
    assert tomllib.loads(path.read_text("utf-8"))["name"] == name
    assert load_config(path).mqtt.prefix == "hemicell/prüfstand-2-microphones"


def test_it_never_overwrites(path):
    path.write_text("mine")
    result = init(path)
    assert (result.exit_code, path.read_text()) == (2, "mine") and "exists" in result.output


@pytest.mark.parametrize(
    "arguments",
    [
        "--spacing-m=0",
        "--spacing-m=nan",
        "--length-m=1",
        "--length-m=1e9",
        "--sides=up",
        "--name=",
        "--name=a\nb",
    ],
)
def test_bad_options_leave_no_file(path, arguments):
    result = init(path, arguments)
    assert result.exit_code == 2 and "should" in result.output and not path.exists()
