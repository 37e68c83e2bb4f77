"""Which change to the register map would make the dyno's signals plausible."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product

from ...drivers.dyno import STANDSTILL_KMH
from ...drivers.signals import Signal, SpeedSignal
from . import variants
from .findings import Finding
from .plausibility import UNITS, Judge
from .variants import Change, changed

_MOST = 4


def suspects(judge: Judge, inputs: Mapping[str, Signal]) -> list[str]:
    found = [name for name, signal in inputs.items() if name in UNITS and judge.alone(name, signal)]
    pair = [name for name in ("speed", "distance") if name in inputs and name not in found]
    if len(pair) == 2 and judge.together(inputs["speed"], inputs["distance"]):
        found += ["distance"] if judge.stated_kmh else pair
    return found


def about_values(judge: Judge, inputs: Mapping[str, Signal]) -> Iterator[Finding]:
    """`judge` has the suspects' neighbours too."""
    names = suspects(judge, inputs)
    flaws = {name: flaw for name in names if (flaw := judge.alone(name, inputs[name]))}
    for name, flaw in flaws.items():
        if name == "speed" and _is_confirmed(judge, inputs):
            text = f"It {flaw}. The distance counter agrees with it, so check --speed-kmh, then both scales."
            yield Finding("error", "dyno.read.speed", text)
        else:
            yield _finding(f"It {flaw}.", inputs, {name: mends(judge, inputs, name)})
    if disputed := [name for name in names if name not in flaws]:
        text = f"The speed {judge.together(inputs['speed'], inputs['distance'])}."
        if len(disputed) == 2:
            text += " Give --speed-kmh to tell which is wrong."
        yield _finding(text, inputs, {name: mends(judge, inputs, name) for name in disputed})


def about_passing_flaws(first: Judge, second: Judge, inputs: Mapping[str, Signal]) -> Iterator[Finding]:
    """The second poll cannot say what would mend a flaw that only the first has seen."""
    lasting = suspects(second, inputs)
    for name in suspects(first, inputs):
        if name not in lasting:
            flaw = first.alone(name, inputs[name])
            text = (
                f"It {flaw}" if flaw else f"The speed {first.together(inputs['speed'], inputs['distance'])}"
            )
            advice = "Check again at a steady speed, then the sensor, and that its words are updated at once."
            yield Finding("error", f"dyno.read.{name}", f"{text}, but only at times. {advice}")


def _is_confirmed(judge: Judge, inputs: Mapping[str, Signal]) -> bool:
    """Whether the speed has nothing against it but what the user gave."""
    unstated, speed = judge._replace(stated_kmh=None), inputs["speed"]
    if "distance" not in inputs or unstated.together(speed, inputs["distance"]):
        return False
    return unstated.is_lively("speed", speed)


def mends(judge: Judge, inputs: Mapping[str, Signal], name: str) -> list[Change]:
    """The smallest changes after which it agrees with all else that is known."""
    signal = inputs[name]
    other = {"speed": "distance", "distance": "speed"}.get(name)
    witness = inputs[other] if other and other in inputs and not judge.alone(other, inputs[other]) else None

    def fits(variant: Signal) -> bool:
        if judge.alone(name, variant) or not judge.is_lively(name, variant):
            return False
        if witness is None or (name == "speed" and judge.stated_kmh):
            return True
        speed, distance = (variant, witness) if name == "speed" else (witness, variant)
        return judge.is_lively("speed", speed) and not judge.together(speed, distance)

    is_known = name == "clock" or witness is not None or (name == "speed" and judge.stated_kmh is not None)
    places, layouts = variants.places(signal), variants.layouts(signal)
    sizes = variants.sizes(signal, judge.roller_diameter_m is not None)
    singles = [*layouts, *places, *sizes]
    # Two changes can make nearly any words plausible, so they need a value to be held against.
    pairs = [
        one | two
        for one, two in (*product(places, layouts), *product([*layouts, *places, *sizes], sizes))
        if is_known and one.keys().isdisjoint(two)
    ]
    exact = _exact_scale(judge, name, signal, witness)
    return _fitting(singles, signal, fits) or _fitting([*exact, *pairs], signal, fits)


def _fitting(changes: list[Change], signal: Signal, fits: Callable[[Signal], bool]) -> list[Change]:
    found = [change for change in changes if fits(changed(signal, change))]
    return [change for at, change in enumerate(found) if change not in found[:at]][:_MOST]


def _exact_scale(judge: Judge, name: str, signal: Signal, witness: Signal | None) -> list[Change]:
    """For a scale that is no round number, as with a pulse count or a per-unit value."""
    t, values = judge.values(signal)
    if len(t) < 2:
        return []
    if name == "clock":
        wanted, found = t[-1] - t[0], values[-1] - values[0]
    elif name == "speed" and judge.stated_kmh:
        wanted, found = judge.stated_kmh, judge.mean_kmh(signal)
    elif witness and name == "speed":
        found, wanted = judge.travelled_m(signal, witness)
    elif witness and judge.mean_kmh(witness) >= STANDSTILL_KMH:
        wanted, found = judge.travelled_m(witness, signal)
    else:
        return []
    is_sane = found > 0 and 1e-9 < wanted / found < 1e9
    return [{"scale": float(f"{signal.scale * wanted / found:.3g}")}] if is_sane else []


def _finding(text: str, inputs: Mapping[str, Signal], found: dict[str, list[Change]]) -> Finding:
    causes = [variants.cause(change, inputs[name]) for name, changes in found.items() for change in changes]
    if causes:
        text += variants.likely(causes)
    else:
        text += " Check its address, type, order and scale against the manual."
    if any("scale" in change for change in found.get("speed", ())):
        text += " Some scale fits any one speed, so check a new one at a second speed."
    speed = inputs.get("speed")
    if "speed" in found and isinstance(speed, SpeedSignal) and speed.unit == "rpm":
        text += " Check dyno.roller_diameter_m too."
    suggestions = [
        {f"dyno.read.{name}.{key}": value for key, value in change.items()}
        for name, changes in found.items()
        for change in changes
    ]
    return Finding("error", f"dyno.read.{next(iter(found))}", text, suggestions)
