"""The installed `hemicell` command, as real processes."""

import io
import json
import signal
import tomllib
from pathlib import Path

import pytest
from pymodbus.client import ModbusTcpClient
from pypdf import PdfReader

from support.cases import CASES, expected, like
from support.processes import hemicell, open_campaign, running, serving, under_way

ROOT = Path(__file__).parents[1]
CELL = 'name = "c"\n[mqtt]\nprefix = "p"\n[[microphones]]\nid = "L01"\nx_m = 0\ny_m = 7.5\n'


def pages(pdf):
    return [page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages]


@pytest.mark.system
def test_the_demo_reaches_a_verdict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = hemicell("demo", "--json")
    result = json.loads(done.stdout.splitlines()[-1])
    assert done.returncode == 0 and result["gears"] == [3, 4] and not result["missing"]
    assert result["verdict"] == ("pass" if result["l_urban_db"] <= 68 else "fail")
    assert "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1] == f"Report: {tmp_path / 'hemicell-demo-r51.pdf'}"
    report = pages((tmp_path / "hemicell-demo-r51.pdf").read_bytes())
    assert f"L_urban {result['l_urban_db']} dB(A)" in report[0] and all("SIMULATED" in p for p in report)
    assert "Acceleration, gear 3" in " ".join(report) and "power train" in " ".join(report)


@pytest.mark.system
def test_the_r138_demo_measures_every_condition(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = hemicell("demo", "r138", "--json")
    result = json.loads(done.stdout.splitlines()[-1])
    assert done.returncode == 0 and result["verdict"] == result["shift"]["verdict"] == "pass"
    assert len(result["conditions"]) == 6 and "Traceback" not in done.stderr
    assert "Table 5" in " ".join(pages((tmp_path / "hemicell-demo-r138.pdf").read_bytes()))


def test_evaluate_gives_a_line_for_each_file_and_goes_on_after_a_bad_one(tmp_path):
    done = hemicell("evaluate", "--json", tmp_path / "absent.json", *CASES)
    bad, *results = map(json.loads, done.stdout.splitlines())
    assert done.returncode == 2 and "absent.json" in bad["error"]
    for case, result in zip(CASES, results, strict=True):
        assert like(expected(case), result) == expected(case)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_evaluate_reads_files_as_saved_and_prints_text_as_text(tmp_path, encoding):
    text = (ROOT / "tests/cases/r51-electric.json").read_text().replace("electric example", "[/b]Škoda :car:")
    (tmp_path / "car.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    done = hemicell("evaluate", tmp_path / "car.json")
    assert done.returncode == 0 and done.stdout.startswith("[/b]Škoda :car:")
    assert "L_urban 69 dB(A) (68.8), limit 68 dB(A): FAIL" in done.stdout


@pytest.mark.parametrize("name", ["Лада".encode("cp1251"), "Škoda ".encode() + b"\xe9"])
def test_an_encoding_that_would_be_garbled_is_refused(tmp_path, name):
    (tmp_path / "car.json").write_bytes(b'{\n"name": "' + name + b'"}')
    done = hemicell("evaluate", tmp_path / "car.json")
    assert done.returncode == 2 and "line 2 is in an unknown encoding" in done.stderr


def test_an_ascii_terminal_gets_the_verdict_too(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert "FAIL" in hemicell("evaluate", ROOT / "tests/cases/r51-two-gears.json").stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CELL + "hieght = 1.2", "microphones[0].hieght: unknown key; allowed: id, group,"),
        (CELL + 'group = "side"', "microphones[0].group: should be 'array', 'front',"),
        (CELL.replace('prefix = "p"', ""), "mqtt.prefix: this key is required"),
        (CELL + "z_m = 1,2", "not valid TOML"),
        (CELL + '[http]\nport = 0\n[storage]\nurl = "sqlite:///absent/cell.db"', "unable to open database"),
        (CELL + '[http]\nport = 0\n[storage]\nurl = "cell.db"', "storage.url"),
    ],
)
def test_a_wrong_config_gets_one_message(tmp_path, text, words):
    (tmp_path / "cell.toml").write_text(text)
    done = hemicell("serve", "--config", tmp_path / "cell.toml")
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert words in done.stderr and "cell.toml" in done.stderr


@pytest.mark.system
def test_serving_the_simulated_cell_until_sigterm_in_the_middle_of_a_run(tmp_path):
    def injects(status):
        return status.get("injected_kmh", 0) >= 10

    config = tmp_path / "cell.toml"
    with (
        running("simulate", "--dir", tmp_path) as (simulator, _),
        serving(config) as (service, http),
        http.stream("GET", "/events") as stream,
    ):
        events = (json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:"))
        assert len(next(event for event in events if event.get("problems") == [])["levels_db"]) >= 40
        campaign = open_campaign(http, tmp_path / "r138.json")
        run = under_way(http, campaign, injects, kind="constant", speed_kmh=10)
        assert next(filter(injects, events))["injected_kmh"] == 10.02
        assert http.post(f"{run}/abort").json()["ended_at"]
        campaign = open_campaign(http, tmp_path / "r51.json")
        under_way(http, campaign, lambda status: "x_m" in status, kind="crs", gear=3)
        assert any((event.get("kind"), event.get("state")) == ("crs", "measuring") for event in events)
        assert next(event for event in events if "x_m" in event)["v_kmh"] == pytest.approx(50, abs=1)

        service.send_signal(signal.SIGTERM)
        assert service.wait(30) == 0
        dyno = tomllib.loads(config.read_text())["dyno"]
        with ModbusTcpClient("127.0.0.1", port=int(dyno["url"].split(":")[-1])) as client:
            words = client.read_input_registers(dyno["read"]["speed"]["address"], count=2).registers
            assert client.convert_from_registers(words, client.DATATYPE.FLOAT32) < 0.5
        simulator.send_signal(signal.SIGINT)
        assert simulator.wait(30) == 0
    assert (tmp_path / "hemicell.db").exists()


def test_the_simulator_leaves_a_users_cell_toml_alone(tmp_path):
    (tmp_path / "cell.toml").write_text(CELL)
    done = hemicell("simulate", "--dir", tmp_path)
    assert done.returncode == 2 and "will not replace it" in done.stderr
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"cell.toml": CELL}


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    sources = [
        path for top in ("api", "drivers", "service", "simulation") for path in (ROOT / top).rglob("*.py")
    ]
    assert set(listed) == {".".join(["hemicell", *path.parent.relative_to(ROOT).parts]) for path in sources}
