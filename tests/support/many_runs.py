"""Prints the memory in MB after each of 200 runs. A fresh process has none freed that could hide growth."""

import json
import sys
from pathlib import Path

import psutil

from hemicell.simulation.cell import array
from hemicell.simulation.fast_loop import run_fast
from support.lab import lab

USUAL = array(1.5, -14.25, 14.25)


async def main(folder):
    sizes_mb = []
    async with lab(folder, microphones=USUAL) as cell:
        for number in range(200):
            if number % 20 == 0:
                await cell.open_campaign()
            assert (await cell.measure(kind="wot" if number % 2 else "crs", gear=3))["state"] == "done"
            sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
    print(json.dumps(sizes_mb))


if __name__ == "__main__":
    run_fast(main(Path(sys.argv[1])))
