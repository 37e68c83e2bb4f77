"""A cell against its cell.toml. Nothing is written, published or sent to a bus."""

from ...drivers.config import CellConfig
from .devices import check_dyno, check_injection
from .findings import Checked
from .geometry import about_geometry
from .listening import check_microphones

_ORDER = ("error", "warning", "note")


async def check(config: CellConfig, seconds: float = 3, speed_kmh: float | None = None) -> Checked:
    """`speed_kmh` is what the user knows the rollers to turn at."""
    found = Checked(findings=list(about_geometry(config)))
    # One after the other: working out one part's findings would show as a delay in the next.
    if config.avas:
        await check_injection(config.avas, found)
    if config.dyno:
        await check_dyno(config.dyno, config.limits, seconds, speed_kmh, found)
    await check_microphones(config, seconds, found)
    found.findings.sort(key=lambda finding: _ORDER.index(finding.severity))
    return found
