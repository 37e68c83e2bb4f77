"""Serves a simulated cell faster than life, and prints its address. Arguments: r51 or r138, and a folder."""

import sys
import threading
from pathlib import Path

from hemicell.api.rig import Rig

if __name__ == "__main__":
    regulation, folder = sys.argv[1:]
    with Rig(regulation=regulation, directory=Path(folder), speed_up=10, rollers=regulation == "r51") as rig:
        print(rig.url, flush=True)
        threading.Event().wait()
