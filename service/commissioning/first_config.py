"""A first cell.toml, with comments."""

import math
import re
from pathlib import Path
from string import Template

import tomli_w

from ...drivers.validation import InputError
from ..acoustics.line import DISTANCE_M, HEIGHT_M

_LONGEST_M, _CLOSEST_M = 100, 0.1
_SIGNS = {"both": (1, -1), "left": (1,), "right": (-1,)}


def places_m(length_m: float, spacing_m: float) -> list[float]:
    """As many as fit the length, either side of x = 0."""
    if not _CLOSEST_M <= spacing_m <= length_m <= _LONGEST_M:
        raise InputError(
            f"The spacing should be at least {_CLOSEST_M:g} m, and the length from one spacing to"
            f" {_LONGEST_M} m; not {spacing_m:g} m and {length_m:g} m."
        )
    steps = math.floor(length_m / spacing_m + 1e-9)
    return [round((number - steps / 2) * spacing_m, 3) for number in range(steps + 1)]


def first_config(name: str, places: list[float], sides: str) -> str:
    if sides not in _SIGNS:
        raise InputError(f"The sides should be both, left or right, not {sides!r}.")
    if not (0 < len(name) <= 100 and name.isprintable()):
        raise InputError("The name should have 1 to 100 printable characters.")
    digits = max(len(str(len(places))), 2)
    microphones = [
        f'[[microphones]]\nid = "{"L" if sign > 0 else "R"}{number:0{digits}}"\n'
        f"x_m = {x_m}\ny_m = {sign * DISTANCE_M}\nz_m = {HEIGHT_M}\n"
        for sign in _SIGNS[sides]
        for number, x_m in enumerate(places, start=1)
    ]
    prefix = "hemicell/" + (re.sub(r"\W+", "-", name.lower()).strip("-") or "cell")
    template = Path(__file__).with_name("cell.toml.in").read_text("utf-8")
    return Template(template).substitute(
        name=tomli_w.dumps({"name": name}).strip(),
        prefix=tomli_w.dumps({"prefix": prefix}).strip(),
        microphones="\n".join(microphones),
    )
