"""How the regulation was read where its text is open. A report lists only what bears on its campaign."""

from ..rules import campaign as r51
from ..rules.r138 import campaign as r138
from ..rules.result import Result

_EVERYWHERE = [
    "Rounding is half up, in decimal, and each step uses the rounded value of the one before.",
    "A tolerance includes its ends.",
    "Invalid and discarded runs are dropped. Where four are needed, the earliest four in a row within 2.0 dB"
    " count, for each condition and side by itself.",
    "A sound peak out of character is a stray sound that changes a reading by over 0.1 dB.",
]


def _failing(what: str, in_cell: bool) -> str:
    text = f"A requirement that is fully measured and not met fails the {what}, even while others are open."
    return text + " It is only a warning until the checks around the runs are made." * in_cell


def of_r51(campaign: r51.Campaign, result: Result) -> list[str]:
    vehicle, older, approved = campaign.vehicle, campaign.edition.is_older, campaign.production
    light, indoors = vehicle.is_light, campaign.site == "indoor"
    takes_gears = light and approved and approved.gears
    takes_kp = light and approved and approved.kp is not None
    readings = {
        _failing("vehicle" if approved else "campaign", campaign.measured_in_cell): True,
        "In production, a first vehicle that fails leaves the type incomplete, and a second or third one"
        " makes it fail. If the first conformed, a later vehicle is judged by itself.": approved,
        "L_urban is rounded to a whole dB once, from its unrounded value. If the sides tie, the left one"
        " decides.": True,
        "A sound peak is the vehicle's own, and stays in the reading, if it comes after the pedal is"
        " released,"
        " at a gear change, or at the same place in two runs in a row.": any(
            getattr(run, "stray_peaks", None) for run in campaign.runs
        ),
        "A gear's acceleration and speeds are means over the runs that either side uses.": True,
        "The margin to the background is rounded to a whole dB for the correction, which is made before the"
        " 2 dB test.": True,
        "Of several gears within 5 % of a_wot_ref, the closest is used. An acceleration exactly on the upper"
        " bound keeps to it. The limit on engine speed overrides that bound.": light
        and vehicle.transmission == "locked"
        and not takes_gears,
        "The approval's gears are tested at 50 km/h, unless the campaign gives the approval's test speed for"
        " each.": takes_gears,
        "The approval's kP holds, even if the constant speed test is the louder.": takes_kp,
        "kP rests on a_wot_ref with two gears, and on the achieved acceleration with one.": light
        and not takes_kp,
        "The special cases of kP apply in this order: PMR below 25, kP = 1, kP = 0.": light
        and campaign.edition.follows_cruise
        and not takes_kp,
        "v_BB and n_BB are taken when the reference point passes BB', and the targets apply to the means of"
        " four. In one gear, all runs on target are one test. With two gears, each side's result is the mean"
        " of both.": not light,
        "The higher side is taken in each gear and test before they are combined. The PMR rests on the test"
        " mass, and no level is corrected for temperature.": older,
        "The temperature correction (Annex 3, Appendix 2) follows the choice of the four runs. It uses the"
        " tyre level and slope as reported, and nothing is rounded before the mean.": light
        and not (indoors or older),
        "A side's coast-by runs are not used if they span under 10 km/h, if one lies over 2.0 dB from their"
        " line, or if its slope is over 100 dB. The text gives no figures, so these are the software's.": any(
            run.kind == "coast" for run in campaign.runs
        ),
        "Compressed air is judged for each event and side by itself. If just one of the first two results"
        " within 2 dB is over the limit, by any amount, two more within 2 dB of each other are needed, and"
        " the third quietest counts. If both are over, it fails.": result.compressed_air,
        "Indoors the tyre/road sound is added by energy to the power train's at each position, and the"
        " maximum is taken afterwards. It is at 20 °C already, so no temperature correction"
        " follows.": indoors,
        "The text of ISO 362-3 was not available to the software's authors. The indoor method follows a"
        " public transcription of its Chinese adoption, GB/T 40625-2021.": indoors,
        "For ASEP, the values of Annex 3 are taken without temperature correction. The anchor is the higher"
        " side's mean in the lower gear. Both methods use L_urban to 0.1 dB.": bool(result.asep),
        "An ASEP run over its slope limit stays open until the next two at that point have measured each side"
        " that was over. Then the mean of the three counts. Any other run is evaluated by itself, and so is"
        " each mode.": bool(result.asep),
        "An RD-ASEP run in the same mode, within 2 km/h and 10 % in engine speed of another, is no further"
        " condition. The text gives no figures, so these are the software's.": bool(result.rd_asep),
        "In Annex 9, the first formula of 3.2.5.2.1 is taken to divide by 20.": bool(result.rd_asep),
    }
    return [*_EVERYWHERE, *(campaign.edition.cite(text) for text, applies in readings.items() if applies)]


def of_r138(campaign: r138.Campaign) -> list[str]:
    readings = {
        _failing("campaign", campaign.measured_in_cell): True,
        "With five microphones on a side, the overall level is their arithmetic mean, and each band is their"
        " maximum.": True,
        "A mean of four is rounded to 0.1 dB, and that to a whole dB for comparison with a limit.": True,
        "A minimum is judged on the lower side; a maximum on the higher side and the microphone ahead.": True,
        "Levels are not corrected for the background. They need a margin of 6 dB to it.": True,
        "Each band is its own maximum over the measurement. It is met if it reaches its minimum as a whole dB"
        " and lies 6.0 dB above its background. If only that margin is lacking, the result is"
        " incomplete.": True,
        "The band minima for 20 km/h (Table 3) are taken from the 01 series, since the copy of the 02 series"
        " at hand lacks that column.": True,
        "A simulated 10 or 20 km/h may be up to 1.0 km/h high, and never low. The speed reported is the one"
        " that was sent.": any(getattr(run, "is_simulated", False) for run in campaign.runs),
        "The frequency shift is the mean of equation (1) over the speeds above the reference, from whole Hz"
        " and actual speeds, rounded to 0.01. Both sides must reach the minimum.": True,
        "The tone that shifts is the same component at every speed, and follows the speed. A narrow band of"
        " noise is a tone, at its centre. Spectra that do not settle the component give no pass.": any(
            getattr(run, "left_tones", None) is not None for run in campaign.runs
        ),
        "The runs of one condition come from one method, and so do those of the frequency shift. A pass that"
        " another method, or a repeat of the shift, contradicts is incomplete.": True,
        "At a speed that is not one of type approval, the mean of four runs within 2 dB counts. Without four,"
        " every valid run must comply.": True,
        "Readings are taken as doubtful, and give no pass, if a band lies over 6 dB above the overall level,"
        " if maxima on both sides of their limit lie over 2 dB apart, or if the tone falls by over 1 % from"
        " one speed to the next.": True,
        "Without an AVAS, a margin of 3 dB at every forward speed measured up to 20 km/h waives the bands and"
        " the frequency shift.": not campaign.vehicle.has_avas,
    }
    return [*_EVERYWHERE, *(text for text, applies in readings.items() if applies)]
