"""Pass-bys heard by meters that publish their own JSON, against the simulator's outdoor truth."""

import pytest

from hemicell.service.verification import verify
from hemicell.simulation.cell import array
from support import until
from support.own_meters import MAPPING, SWINGING, TIMED, WOT, metered


@pytest.mark.parametrize("mapping", [TIMED, MAPPING], ids=["timed", "untimed"])
@pytest.mark.system
async def test_a_pass_by_is_true_and_verified_again(tmp_path, own_meters, mapping):
    async with metered(tmp_path, own_meters, mapping, 25, vehicle=SWINGING) as cell:
        run = await cell.measure(**WOT)
        truth = await cell.truth(run)
        maximum_db, curve_db, _ = await cell.errors(run, truth, 2.2)
    print(f"errors: maximum {maximum_db:.3f} dB, curve {curve_db:.3f} dB")
    # A reading that counts as taken up to 20 ms late is off by what the true curve changes in that time.
    steepest_db_per_m = max(
        abs((db[1:] - db[:-1]) / (truth.x_m[1:] - truth.x_m[:-1]))[:-1].max()
        for db in (truth.powertrain_left_db, truth.powertrain_right_db)
    )
    lateness_db = 0 if mapping == TIMED else steepest_db_per_m * truth.v_bb / 3.6 * 0.02
    assert run["valid"] and maximum_db <= 0.1 and curve_db <= 0.25 + lateness_db
    assert any("no timestamps" in warning for warning in run["warnings"]) == (mapping != TIMED)
    found = verify(cell.service.config.storage.url)
    assert (found.runs, found.problems) == (1, [])


@pytest.mark.system
async def test_calibration_background_and_a_meter_that_is_overloaded(tmp_path, own_meters):
    async with metered(tmp_path, own_meters, TIMED, 20, microphones=array(10)) as cell:
        assert (await cell.measure(kind="background"))["valid"]
        own_meters.tamper = lambda mic, message: [message | {"values": {"LAF": 941}}]
        calibration = await cell.start(kind="calibration")
        await until(lambda: cell.service.status().uncalibrated == [])
        own_meters.tamper = lambda mic, message: [message | {"ovl": mic == "R02"}] * 2
        assert set((await cell.ended(calibration))["levels_db"].values()) == {94.1}
        assert (await cell.measure(**WOT))["reasons"] == [
            "Microphone R02: overloaded. Choose a higher range."
        ]
