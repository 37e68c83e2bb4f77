"""Model-generated campaigns at the edges of UN R51, each with the result that its text gives."""

import json
from pathlib import Path

import pytest

from hemicell.service.regulations import evaluate, read_campaign
from support.cases import expected, like

FOLDER = Path(__file__).with_name("faults")
SAID = {
    "rolling-sound-not-compared": (
        "incomplete",
        "warnings",
        "left on the rollers is within 10 dB of runs 2, 3",
    ),
    "air-indoors": ("pass", "warnings", "Compressed air noise is for development only"),
    "humidity-pressure-unrecorded": ("pass", "not_checked", "relative humidity and the barometric pressure"),
    "partial-load-above-a-ref": ("incomplete", "missing", "partial load that gives 1.09 to 1.56 m/s²"),
}


def result_of(name):
    return evaluate(read_campaign(json.loads((FOLDER / f"{name}.json").read_text()), name)).model_dump()


@pytest.mark.parametrize(
    "name", sorted({path.name.partition(".")[0] for path in FOLDER.iterdir()} - set(SAID))
)
def test_the_verdict_and_figures(name):
    right = expected(FOLDER / f"{name}.json")
    assert like(right, result_of(name)) == right


@pytest.mark.parametrize("name", SAID)
def test_what_the_result_says(name):
    (verdict, key, said), result = SAID[name], result_of(name)
    assert result["verdict"] == verdict and any(said in text for text in result[key])


@pytest.mark.parametrize(
    "paragraph",
    [
        *(
            "Annex 3, 1.1 to 1.5",
            "Annex 3, 2.1.2",
            "2.2.1, 2.2.3.1 to 2.2.3.3 and 2.2.3.5 to 2.2.3.8",
            "2.2.3.4",
        ),
        *("mode closest to a_wot_ref", "Annex 8, 1", "Annex 8, 2.3", "no tyre data", "Annex 9"),
    ],
)
def test_a_full_campaign_names_what_no_reading_can_show(paragraph):
    unchecked = result_of("humidity-pressure-unrecorded")["not_checked"]
    assert any(paragraph in text for text in unchecked) and len(unchecked) <= 15
