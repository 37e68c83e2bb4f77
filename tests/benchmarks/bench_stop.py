"""From `POST /stop` to the write at the dyno, with the service in its own process."""

import asyncio
import random
import time
from contextlib import nullcontext

import numpy as np
import pytest

from hemicell.simulation.cell import SimulatedCell
from hemicell.simulation.register_bank import DEFAULT_MAP, RegisterBank
from support.processes import open_campaign, serving, wait_for


@pytest.mark.real_time
@pytest.mark.parametrize(("hanging", "stops", "bound_ms"), [(False, 200, 50), (True, 100, 300)])
async def test_stop(tmp_path, monkeypatch, hanging, stops, bound_ms):
    """Each stop ends a run during its run-up. Reads would hang for 2 s."""
    writes, set_values, loop = [], RegisterBank.async_setValues, asyncio.get_running_loop()

    def noting(bank, device, function, address, values):
        writes.extend([(time.monotonic(), values[0])] * (address == 0))
        return set_values(bank, device, function, address, values)

    async def stop(http):
        async with sim.fault("modbus_read_hangs") if hanging else nullcontext():
            await asyncio.sleep(0.015 + chance.uniform(0, 0.02))
            writes.clear()
            asked = time.monotonic()
            await asyncio.to_thread(http.post, "/stop")
        return 1000 * (next(t for t, mode in writes if mode == 0) - asked)

    def measure():
        with serving(tmp_path / "cell.toml") as (_, http):
            for number in range(stops):
                if number % 20 == 0:
                    campaign = open_campaign(http, tmp_path / "r51.json")
                wait_for(lambda: http.get("/status").json()["state"] == "idle")
                writes.clear()
                assert http.post(f"{campaign}/runs", json={"kind": "crs", "gear": 3}).status_code == 202
                wait_for(lambda: any(mode == 1 for _, mode in writes))
                delays_ms.append(asyncio.run_coroutine_threadsafe(stop(http), loop).result())

    monkeypatch.setattr(RegisterBank, "async_setValues", noting)
    chance, delays_ms = random.Random(1), []
    async with SimulatedCell(dyno=DEFAULT_MAP | {"timeout_s": 2}) as sim:
        sim.write_files(tmp_path)
        await asyncio.to_thread(measure)
    median, p99, worst = np.percentile(delays_ms, [50, 99, 100])
    print(f"\n{stops} stops, {hanging=}: median {median:.1f} ms, 99 % {p99:.1f} ms, worst {worst:.1f} ms")
    assert p99 <= bound_ms
