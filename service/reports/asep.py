"""ASEP (Annex 7) and RD-ASEP (Annex 9) in the report."""

from collections.abc import Sequence

from ..rules.result import Asep, AsepMode, AsepPoint, RdAsep, RunStatus
from ..rules.runs import DEFAULT_NAME
from .blocks import Blocks, facts, heading, number, table, word
from .plots import COLOURS, GREY, LIMIT, Series, figures, plot


def asep(found: Asep, runs: Sequence[RunStatus], title: str) -> Blocks:
    pairs = [
        ("Verdict", found.verdict),
        ("Anchor level", number(found.anchor_db, 1, "dB(A)")),
        ("Anchor engine speed", number(found.anchor_rpm, unit="1/min")),
        ("Highest engine speed in the range", number(found.limit_rpm, unit="1/min")),
        ("Margin x", number(found.x_db, 1, "dB")),
        ("Highest ΔL_urban allowed", number(found.delta_urban_limit_db, 1, "dB")),
    ]
    blocks = [heading(title), facts(pairs)]
    for name, mode in found.modes.items():
        own = [p for p in found.points if (p.mode or DEFAULT_NAME) == name]
        if list(found.modes) != [DEFAULT_NAME]:
            named = "Runs that name no mode" if name == DEFAULT_NAME else f"Mode {name}"
            blocks.append(heading(f"{named}: {'exempt' if found.verdict == 'exempt' else mode.verdict}", 2))
        blocks += [facts(_of_mode(mode)), *(_points(found, own, runs) if own else [])]
    return blocks


def _of_mode(mode: AsepMode) -> list[tuple[str, str]]:
    pairs = [
        ("Deciding method", "slope" if mode.method == "slope" else "L_urban"),
        *((f"Slope, gear {gear}", number(v, 1, "dB per 1000 1/min")) for gear, v in mode.slopes.items()),
        ("Invalid gears", word([f"gear {gear}" for gear in mode.invalid_gears])),
    ]
    if sound := mode.reference:
        how = f"{sound.method}, gear {sound.gear}" if sound.gear else sound.method
        pairs.append(("Reference sound", f"{sound.level_db:.1f} dB(A), limit {sound.limit_db} dB(A) ({how})"))
    return pairs


def _points(found: Asep, own: Sequence[AsepPoint], runs: Sequence[RunStatus]) -> Blocks:
    """Return the table and the plots of one mode's points."""
    anchor = [(found.anchor_rpm, found.anchor_db)] if found.anchor_rpm and found.anchor_db else []
    head = ["Run", "Gear", "n_BB, 1/min", "a, m/s²", "Level, dB(A)", "Slope limit, dB(A)", "ΔL_urban, dB"]
    rows = [
        [str(p.run + 1), word(p.gear), number(p.n_bb), number(p.a_wot, 2)]
        + [number(db, 1) for db in (p.level_db, p.limit_db, p.delta_urban_db)]
        + ["" if runs[p.run].counts_for else "not used"]
        for p in own
    ]
    muted = [i for i, row in enumerate(rows) if row[-1]]
    counting = [p for p in own if runs[p.run].counts_for]
    levels, deltas = [Series("anchor", anchor, "#000000", "rings")], []
    for i, gear in enumerate(dict.fromkeys(p.gear for p in counting)):
        points = sorted((p for p in counting if p.gear == gear), key=lambda p: p.n_bb)
        name, colour = f"gear {gear}" if gear else "measured", COLOURS[i % len(COLOURS)]
        limits = [(p.n_bb, p.limit_db) for p in points if p.limit_db is not None]
        urban = [(p.n_bb, p.delta_urban_db) for p in points if p.delta_urban_db is not None]
        levels.append(Series(name, [(p.n_bb, p.level_db) for p in points], colour, "dots"))
        levels.append(Series("its limit", limits, colour, "dashed"))
        deltas.append(Series(name, urban, colour, "dots"))
    unused = [(p.n_bb, p.level_db) for p in own if p not in counting]
    levels.append(Series("not used", unused, GREY, "rings"))
    if (most := found.delta_urban_limit_db) is not None:
        deltas.append(Series("limit", sorted((p.n_bb, most) for p in counting), LIMIT, "dashed"))
    plots = plot("Slope method", "n_BB, 1/min", "dB(A)", levels)
    plots += plot("L_urban method", "n_BB, 1/min", "ΔL_urban, dB", deltas)
    return [table([*head, "Status"], rows, "lrrrrrrl", muted), *figures(plots)]


def rd_asep(found: RdAsep) -> Blocks:
    pairs = [("Verdict", found.verdict), ("Case", word(found.case)), ("Missing", word(found.missing))]
    head = ["Run", "Mode", "a, m/s²", "v·a, m²/s³", "Level, dB(A)", "Expected, dB(A)"]
    rows = [
        [str(p.run + 1), word(p.mode), number(p.a_test, 2)]
        + [number(value, 1) for value in (p.performance, p.level_db, p.expected_db)]
        for p in found.points
    ]
    series = [
        Series("measured", [(p.performance, p.level_db) for p in found.points], COLOURS[0], "dots"),
        Series("expected", [(p.performance, p.expected_db) for p in found.points], GREY, "bars"),
    ]
    return [
        heading("RD-ASEP (Annex 9), which is no part of the verdict"),
        facts(pairs),
        *([table(head, rows, "lwrrrr")] if rows else []),
        *figures(plot("Measured and expected levels", "v·a, m²/s³", "dB(A)", series)),
    ]
