import gc
import socket
import subprocess
import sys
import threading
import time

import pytest

from hemicell.api.rig import Rig
from hemicell.simulation.avas import TOO_LOUD
from hemicell.simulation.cell import array, planes
from hemicell.simulation.vehicles import TRUCK

FRONT = planes(ends=["front"])
pytestmark = [pytest.mark.system, pytest.mark.hemicell(microphones=array(3), seed=4)]

UNUSED = """
import sys

def test_nothing_is_loaded(pytestconfig):
    assert pytestconfig.pluginmanager.has_plugin("hemicell")
    ours = {name for name in sys.modules if name.startswith("hemicell")}
    assert ours == {"hemicell", "hemicell.api", "hemicell.api.pytest_plugin"}
    assert not sys.modules.keys() & {"httpx", "numpy", "pydantic"}
"""


def test_the_plugin_costs_nothing_unless_used(tmp_path):
    (tmp_path / "test_unused.py").write_text(UNUSED)
    command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload", "-p", "hemicell"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.hemicell(speed_up=200, microphones=array(10))
def test_the_truth_of_each_trigger_outlasts_the_simulators_memory(hemicell_rig):
    rig, campaign = hemicell_rig, hemicell_rig.open_campaign()
    runs = [
        rig.client.measure(campaign, "crs", gear=4),
        rig.client.measure(campaign, "wot", gear=3, trigger={"kind": "speed", "kmh": 45.2}),
    ]
    forgotten = rig.call(lambda sim: sim.dyno.advance().t)
    rig.wait_until(lambda sim: sim.dyno.history[0].t > forgotten, within_s=130)
    assert rig.truth(runs[1]).v_aa == pytest.approx(45.2, abs=0.01)
    for run in runs:
        assert rig.truth(run).v_bb == pytest.approx(run.v_bb, abs=0.1)
    with pytest.raises(ValueError, match="not a pass-by"):
        rig.truth(rig.client.measure(campaign, "ambient"))


@pytest.mark.hemicell(vehicle=TRUCK, speed_up=1)
def test_the_nearest_mark_wins_and_the_rest_stay(hemicell_rig):
    assert hemicell_rig.call(lambda sim: sim.campaign()["vehicle"]["category"]) == "N3"
    assert len(hemicell_rig.config.microphones) == 22
    before, simulated = time.monotonic(), hemicell_rig.call(lambda sim: sim.dyno.advance().t)
    assert before - 0.005 <= simulated <= time.monotonic()


@pytest.mark.hemicell(regulation="r138", microphones=FRONT[:2], rollers=False)
def test_faults_reach_the_microphones_of_r138(hemicell_rig):
    rig, campaign = hemicell_rig, hemicell_rig.open_campaign()

    def measured(fault=None):
        if fault:
            rig.switch_on(fault, "FR3", when=lambda sim: sim.avas.driving.kmh >= 10)
        run = rig.client.measure(campaign, "constant", speed_kmh=10)
        if fault:
            rig.switch_off(fault)
        rig.client.wait_until_ready()
        return run

    sound = measured()
    assert sound.valid, sound
    for fault in ("frames_missing", "node_reboot", "microphone_missing", "microphone_stuck"):
        run = measured(fault)
        assert not run.valid and "FR3" in " ".join(run.reasons), (fault, run)
    for fault in ("frames_duplicated", "frames_reordered", None):
        run = measured(fault)
        assert run.valid and run.right_db == pytest.approx(sound.right_db, abs=0.2), (fault, run)
    shift = rig.client.measure(campaign, "shift", speed_kmh=10)  # its audio follows the reboot too
    assert shift.valid, shift


def test_an_r138_result_is_typed():
    with Rig(regulation="r138", avas=TOO_LOUD, microphones=FRONT) as rig:
        result = rig.client.result(rig.open_campaign())
        assert result.conditions["forward_10"].verdict == result.shift.verdict == "incomplete"
        assert rig.call(lambda sim: sim.avas.sound) is TOO_LOUD


def test_nothing_is_left_behind_even_with_faults_on():
    def open_sockets():
        return {one for one in gc.get_objects() if issubclass(type(one), socket.socket) and one.fileno() >= 0}

    threads, sockets = set(threading.enumerate()), open_sockets()
    with Rig(microphones=array(10), faults=["broker_restart", "modbus_dropped", "flood"]) as rig:
        rig.switch_on("door_open", when=lambda sim: False)
        with pytest.raises(TimeoutError, match="within 2 simulated seconds"):
            rig.wait_until(lambda sim: sim.dyno.door_open, within_s=2)
        assert len(rig.client.status().problems) >= 3 and open_sockets() - sockets
        with pytest.raises(RuntimeError, match="wait for itself"):
            rig.call(lambda sim: rig.open_campaign())
    assert set(threading.enumerate()) <= threads and not rig.directory.exists()
    assert not open_sockets() - sockets
    with pytest.raises(RuntimeError, match="not running"):
        rig.open_campaign()


def test_a_directory_may_be_used_again_but_a_users_cell_toml_is_not_replaced(tmp_path):
    for _ in range(2):
        with Rig(microphones=array(30), directory=tmp_path):
            pass
    (tmp_path / "cell.toml").write_text(own := 'name = "cell-1"\n')
    with pytest.raises(FileExistsError, match="will not replace it"), Rig(directory=tmp_path):
        pass
    assert (tmp_path / "cell.toml").read_text() == own


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vehicle": "tram"}, "one of petrol"),
        ({"regulation": "r41"}, "regulation should be"),
        ({"speed_up": 0}, "1 or more"),
        ({"faults": ["gremlin"]}, "There are: emergency_stop"),
        ({"faults": ["can_bus_gone"]}, "lacks the device"),
        ({"faults": ["door_open"], "rollers": False}, "lacks the device"),
    ],
)
def test_what_cannot_be_simulated_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause), Rig(microphones=array(30), **options):
        pass
