"""The requirements of Annexes 3 and 7 to 9 that a campaign's data cannot show, for its `not_checked`.

What a particular rule takes for granted, that rule names itself.
"""

from collections.abc import Sequence

from .campaign import Campaign
from .runs import Ambient, PassBy
from .validity import Screened, checks, rolling_sound


def lacking_data(campaign: Campaign, used: Sequence[Screened]) -> list[str]:
    """Return the requirements that further readings or keys would show."""
    vehicle, indoors = campaign.vehicle, campaign.site == "indoor"
    passes = [s for s in used if isinstance(s.run, PassBy)]
    wot, crs = ([s.run for s in passes if s.run.kind == kind] for kind in ("wot", "crs"))
    ambients, rolling = checks(campaign.runs, Ambient).values(), rolling_sound(campaign)
    weather = {"relative humidity": "humidity_pct", "barometric pressure": "pressure_hpa"}
    unrecorded = [name for name, key in weather.items() if all(getattr(one, key) is None for one in ambients)]
    bound = "n_MAX (Annex 3, 3.1.2.1.4)" if vehicle.is_light else "its target (Annex 3, 3.1.2.2)"
    checked = {
        "Calibration before and after the runs (Annex 3, 1.2).": all(s.calibration.closed for s in used),
        "Background noise (Annex 3, 2.1.3.2.4).": campaign.background_db is not None
        or all(s.background.closed for s in used),
        "Ambient temperature (Annex 3, 2.1.3.1.2).": all(s.air_c is not None for s in used),
        f"The {' and the '.join(unrecorded)}, which must be recorded"
        f" (Annex 3, 2.1.3.{1 if indoors else 2}.1).": not unrecorded,
        "Surface temperature (Annex 3, 2.1.3.2.2).": indoors
        or campaign.edition.is_older
        or all(s.run.surface_c is not None for s in used),
        "Wind speed (Annex 3, 2.1.3.2.3).": indoors or all(s.wind_ms is not None for s in used),
        "That the manufacturer asked for the runs below 5 °C (Annex 3, 2.1.3.2.2).": not any(
            s.air_c is not None and s.air_c < 5 for s in used
        ),
        "Test mass (Annex 3, 2.2.2).": vehicle.test_mass_kg is not None,
        "The load on the rear axle (Annex 3, 2.2.2.3.1).": vehicle.is_light or vehicle.axles is not None,
        f"Engine speed against {bound}.": not vehicle.has_engine
        or (vehicle.rated_engine_speed_rpm is not None and all(run.n_bb is not None for run in wot)),
        "The constant speed between the lines, from v_min and v_max (Annex 3, 3.1.2.1.6).": all(
            run.v_min is not None and run.v_max is not None for run in crs
        ),
        "Tyre sound left on the rollers (Annex 8, 2.2).": not indoors
        or bool(passes and all(rolling.is_shown(s.index, s.run) for s in passes)),
        "That the levels include the tyre/road sound: the campaign has no tyre data (Annex 8, 2 and 2.3).": (
            not indoors or bool(campaign.tyre and campaign.tyre.left and campaign.tyre.right)
        ),
    }
    return [text for text, done in checked.items() if not done]


def left_to_the_lab(campaign: Campaign, used: Sequence[Screened]) -> list[str]:
    """Return the requirements that no reading can show, in groups."""
    vehicle, older, indoors = campaign.vehicle, campaign.edition.is_older, campaign.site == "indoor"
    kinds = {s.run.kind for s in used}
    is_ours = campaign.measured_in_cell or all(s.run.files for s in used if isinstance(s.run, PassBy))
    upshift = ", no upshift" * vehicle.transmission.startswith("unlocked")
    driving = (
        f"the mode closest to a_wot_ref, the gear{upshift}, and any measure that limits the acceleration"
        if vehicle.is_light
        else f"a stable acceleration, the gear{upshift}, the load's place, and no auxiliary equipment running"
    )
    path = "" if indoors else "the path along CC', "

    def cite(paragraphs: str, in_older: str) -> str:
        return f"(Annex 3, {in_older if older else paragraphs})."

    groups = {
        "Instruments: class 1 meter and calibrator, their certificates of 24 and 12 months"
        f"{', the constant tone test' * (indoors and not older)}, and the accuracy of the speed and weather"
        f" instruments {cite('1.1 to 1.5', '1')}": True,
        "The room: its size, free field, floor and ventilation, the dyno, the vehicle's fixing, and a"
        " background that includes them (Annex 3, 2.1.2 and 2.1.3.1.4).": indoors and not older,
        "The lab's documentation of its indoor method, which a facility file holds (Annex 8, 1).": indoors
        and not older,
        "That the tyre/road sound was measured on an ISO 10844 track, with the tyres to be used"
        f"{'' if is_ours else ', and that each maximum lay within the array'}"
        f" (Annex 8, 2.3{' and 3' if is_ours else ' to 4'}).": indoors and not older,
        "The site: an ISO 10844 track, free of obstacles, with no gusts, and the wind's direction recorded"
        f" {cite('2.1.1 and 2.1.3.2.1', '2.1')}": not indoors,
        "The vehicle: representative, warmed up, with its battery, active sound, drive, fans, silencer and"
        " ride height as for the road"
        f" {cite('2.2.1, 2.2.3.1 to 2.2.3.3 and 2.2.3.5 to 2.2.3.8', '2.2')}": True,
        f"The tyres: their choice, pressure, tread and conditioning {cite('2.2.3.4', '2.2')}": True,
        f"The driving: {path}{driving}; the pedal, where it was not recorded"
        f" (Annex 3, 3.1.2.{1 if vehicle.is_light else 2}).": True,
        "How the readings were taken: the microphones' places, the lines, the stretch that was read, and no"
        " stray sound peaks (Annex 3, 3.1.1 and 3.1.3).": not is_ours,
        "The coast-by that the tyre data come from: its vehicle, its tyres and how it was driven"
        " (Annex 3, Appendix 3, 2 and 3.1).": "coast" in kinds
        or (vehicle.is_light and not (indoors or older)),
        "The stationary test's site, the microphone's place, and how the engine was run"
        " (Annex 3, 3.2.3 to 3.2.5).": "stationary" in kinds,
        "The microphones' places for compressed air noise, and the air pressure"
        " (Annex 5, 1).": "compressed_air" in kinds,
        f"ASEP: that no further mode affects the sound, the same site and conditions as for Annex 3{upshift},"
        f" {path}and the pedal, where it was not recorded (Annex 7, 1 and 2).": "asep" in kinds,
        "RD-ASEP: that the authority chose and witnessed the conditions, how far they differ, the split"
        " between D and locked gears, the requested speed and pedal, no upshift, and the exemption for an"
        " AVAS alone (Annex 9, 1, 4.4 and 4.5).": "rd_asep" in kinds,
    }
    return [text for text, applies in groups.items() if applies]
