"""Model-generated campaigns, with the results of a separate implementation."""

import json

import pytest

from hemicell.service.rules.campaign import Campaign
from hemicell.service.rules.evaluate import evaluate
from support.cases import CASES, expected, like


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_case(case):
    result = evaluate(Campaign.model_validate(json.loads(case.read_text()))).model_dump()
    assert like(expected(case), result) == expected(case)
