"""The requirements of paragraph 6 and Annex 3 that a campaign's data do not show."""

from collections.abc import Mapping, Sequence
from typing import Any

from .campaign import Campaign
from .limits import PARK, STANDSTILL_IN_DRIVE, TOP_KMH
from .result import ModeResult
from .runs import Shift, Sound
from .validity import Screened

Used = Sequence[Screened[Any]]


def unrecorded(used: Used, waived: bool) -> list[str]:
    """Return the checks that some run that counts was made without, and that a cell insists on."""
    sounds = [s for s in used if isinstance(s.run, Sound)]
    recorded = {
        "Calibration before and after the runs (Annex 3, 1.1.2).": all(s.calibration.closed for s in used),
        "Background noise (Annex 3, 2.3.2).": all(s.background_db is not None for s in sounds),
        "Background noise in each band (Annex 3, 2.3.3).": waived
        or all(s.background_bands_db for s in sounds if s.run.condition.bands_db),
        "Ambient temperature (Annex 3, 2.2).": all(s.air_c is not None for s in used),
        "Wind speed (Annex 3, 2.2.1).": all(s.wind_ms is not None for s in used if s.is_outdoor),
    }
    return [text for text, done in recorded.items() if not done]


def not_checked(
    campaign: Campaign, used: Used, modes: Sequence[ModeResult], waived: bool, maxima: Sequence[str]
) -> list[str]:
    """Return one line for each subject, with only what applies to this vehicle, site and method.

    `maxima` names the readings for the maximum that the runs lack.
    """
    checks = [] if campaign.measured_in_cell else unrecorded(used, waived)
    lines = [
        " ".join([*checks, *maxima, *_lacking_records(campaign, used)]),
        *(
            f"{subject}: {'; '.join(named)}."
            for subject, items in (
                ("Left to the manufacturer's declaration (Annex 4)", _declared(campaign, modes)),
                ("The instruments", _instruments(used)),
                ("The site", _site(campaign, used)),
                ("The vehicle", _vehicle(campaign)),
                ("How the runs were made", _runs(campaign, used)),
            )
            if (named := _applying(items))
        ),
    ]
    return [line for line in lines if line]


def _applying(items: Mapping[str, object]) -> list[str]:
    return [text for text, applies in items.items() if applies]


def _lacking_records(campaign: Campaign, used: Used) -> list[str]:
    bare = {"2.2.1" if s.is_outdoor else "2.2.2" for s in used if not s.has_humidity_and_pressure}
    in_reverse = [s.run for s in used if isinstance(s.run, Sound) and s.run.condition.selector == "reverse"]
    return _applying(
        {
            f"The record of humidity and barometric pressure (Annex 3, {' and '.join(sorted(bare))}).": bare,
            "Test mass (Annex 3, 3.2.4).": campaign.vehicle.test_mass_kg is None,
            "The bands in reverse, which are reported but have no limit (Annex 3, 3.5).": any(
                not run.bands(side)
                for run in in_reverse
                if not run.condition.is_swept
                for side in run.levels()
            ),
        }
    )


def _declared(campaign: Campaign, modes: Sequence[ModeResult]) -> dict[str, object]:
    has_avas, step_kmh, top_kmh = campaign.vehicle.has_avas, campaign.sweep_step_kmh, TOP_KMH["constant"]

    def lacks(key: str) -> bool:
        return has_avas and any(key not in mode.conditions for mode in modes)

    return {
        "the levels at other speeds (6.2.1.1.1, 6.2.2.1)": not step_kmh,
        "the levels between the speeds of the sweep (6.2.1.1.1, 6.2.2.1)": step_kmh and step_kmh > 1,
        f"no AVAS sound above {top_kmh} km/h forward, and the maximum above {TOP_KMH['reverse']} km/h in"
        " reverse, at any speed that was not measured (6.2)": has_avas,
        "the maximum at standstill in drive (6.2.4)": lacks(STANDSTILL_IN_DRIVE.key),
        "no AVAS sound in P (6.2.4)": lacks(PARK.key),
        "no AVAS sound with the propulsion off, or in a parked manual vehicle (6.2.4)": has_avas,
        "other modes and sounds that the driver can select (6.2.5)": not campaign.modes,
        "other sound levels that the AVAS may choose (6.2.6)": has_avas,
        "the pause function (6.2.7)": has_avas,
        "the same sound in traffic as in the test (6.2.8)": True,
    }


def _has_shift(used: Used) -> bool:
    return any(isinstance(s.run, Shift) for s in used)


def _instruments(used: Used) -> dict[str, object]:
    return {
        "class 1 of the meter, its filters and the calibrator, and their settings (Annex 3, 1.1.1)": True,
        "their verification every two years, and the calibrator's every year (Annex 3, 1.1.3)": True,
        "the accuracy of the instruments for speed and weather, and where those stand (Annex 3, 1.2, 1.3,"
        " 2.2)": True,
        "16 bits for the audio, and the analyser's settings (Annex 3, 1.1.1, 4.2, 4.5)": _has_shift(used),
    }


def _site(campaign: Campaign, used: Used) -> dict[str, object]:
    outdoors = {s.is_outdoor for s in used} or {campaign.site == "outdoor"}
    return {
        "the track's surface, level and dry, with 50 m free around it (Annex 3, 2.1.2)": True in outdoors,
        "the room's qualification to ISO 26101, and its cut-off frequency (Annex 3, 2.1.3)": False
        in outdoors,
        "no obstacle or person near the microphones (Annex 3, 2.1)": True,
        "a background that takes in the air handling, the cooling and any rollers (Annex 3, 2.3.1)": False
        in outdoors,
        "where the microphones really stand and point (Annex 3, 3.1)": True,
    }


def _vehicle(campaign: Campaign) -> dict[str, object]:
    vehicle = campaign.vehicle
    may_burn_fuel = vehicle.combustion_engine is not False
    return {
        "representative, without a trailer, and in its normal operating condition (Annex 3, 3.2.1)": True,
        "its most efficient mode, with any combustion engine off (Annex 3, 3.2.1, 3.3.1)": may_burn_fuel,
        "its batteries' charge and temperature (Annex 3, 3.2.2)": True,
        "its quietest operating mode (Annex 3, 3.2.3)": True,
        "its tyres and their inflation (Annex 3, 3.2.5)": True,
        "that it is in the scope of UN R165 (6.2)": vehicle.reverse_warning,
    }


def _runs(campaign: Campaign, used: Used) -> dict[str, object]:
    moving = [s.run for s in used if s.run.speed_kmh and not s.run.is_simulated]
    from_readings = not campaign.measured_in_cell and any(not s.run.files for s in used)
    return {
        "the vehicle's place or path, its gear, and the brake released at standstill (Annex 3, 3.3)": True,
        "a steady speed throughout each run (Annex 3, 3.3.2.1, 3.3.3.1)": any(
            run.v_min is None or run.v_max is None for run in moving
        ),
        "10 s for the background with the test's microphones, and each run's 5 s or stretch of track"
        " (Annex 3, 2.3.1, 3.4, 4.4)": not campaign.measured_in_cell,
        "no sound peak out of character (Annex 3, 2.3.2, 3.4, 4.1)": from_readings,
        "no interference of the background with the tone (Annex 3, 4.1)": _has_shift(used),
    }
