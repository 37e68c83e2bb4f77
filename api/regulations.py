"""Which regulation judges a campaign file."""

from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from ..drivers.validation import InputError, Model, validate
from ..service.rules import campaign as r51_campaign
from ..service.rules import evaluate as r51
from ..service.rules.r138 import campaign as r138_campaign
from ..service.rules.r138 import evaluate as r138
from . import terminal


class Rules(NamedTuple):
    campaign: type[Model]
    evaluate: Callable[[Any], Model]
    show: Callable[[Any, Any], None]


_BY_NAME = {
    name: rules
    for rules in (
        Rules(r51_campaign.Campaign, r51.evaluate, terminal.show),
        Rules(r138_campaign.Campaign, r138.evaluate, terminal.show_r138),
    )
    for name in get_args(rules.campaign.model_fields["rules"].annotation)
}


def read_campaign(document: object, source: str) -> tuple[Rules, Model]:
    """The rules that `document` names and its campaign, or an InputError that starts with `source`."""
    if not isinstance(document, dict):
        raise InputError(f"{source}: should be a table of keys and values")
    name = document.get("rules")
    if not isinstance(name, str) or name not in _BY_NAME:
        problem = "this key is required and should" if name is None else "should"
        given = "" if name is None else f", not {name!r:.60}"
        raise InputError(f"{source}: rules: {problem} be one of {', '.join(_BY_NAME)}{given}")
    return _BY_NAME[name], validate(_BY_NAME[name].campaign, document, source)
