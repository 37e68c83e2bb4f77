"""Model-generated campaigns, with the results of a separate implementation."""

import json

import pytest

from hemicell.service.regulations import evaluate, read_campaign
from support.cases import CASES, expected, like


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_case(case):
    campaign = read_campaign(json.loads(case.read_text()), case.name)
    result = evaluate(campaign).model_dump()
    assert like(expected(case), result) == expected(case)
