"""Checked data, and one plain message when the check fails."""

import difflib
import typing
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

_MOST_PROBLEMS = 8
_SECRETS = {"http", "mqtt", "storage"}  # what was given there may hold a token or a password


class InputError(Exception):
    """What a user gave us is wrong. The message says where, and what is allowed."""


class Model(BaseModel):
    """Immutable data that refuses unknown keys, NaN, infinity, and text that is not Unicode."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        str_max_length=1_000_000,  # without some bound, pydantic lets half a surrogate pair through
    )


M = TypeVar("M", bound=BaseModel)


def validate(model: type[M], data: object, source: str) -> M:
    """`data` as a `model`, or an InputError that starts with `source`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error.errors(), model, data)}") from None


def explain(errors: Sequence[Mapping[str, Any]], annotation: object, data: object) -> str:
    """Pydantic's `errors` from checking `data` against `annotation`, each with its key."""
    problems = list(dict.fromkeys(_problem(error, annotation, data) for error in errors))
    hidden = len(problems) - _MOST_PROBLEMS
    return "; ".join(problems[:_MOST_PROBLEMS]) + (f"; and {hidden} more" if hidden > 0 else "")


def _problem(error: Mapping[str, Any], annotation: object, data: object) -> str:
    key, owners = _locate(error["loc"], annotation, data)
    context = error.get("ctx", {})
    if _SECRETS.intersection(error["loc"]) and error["loc"][-1] not in ("port", "role", "host"):
        error = {**error, "input": "(hidden)"}
    match error["type"]:
        case "extra_forbidden":
            allowed = list(dict.fromkeys(name for owner in owners for name in _keys(owner)))
            close = difflib.get_close_matches(str(error["loc"][-1]), allowed, n=1)
            hint = f" (did you mean {close[0]}?)" if close else ""
            text = f"unknown key{hint}; allowed: {', '.join(allowed)}"
        case "missing":
            text = "this key is required"
        case "value_error":
            text = str(context["error"])
        case "union_tag_not_found":
            text = f"the key {context['discriminator']} is required"
        case "union_tag_invalid":
            text = f"{context['discriminator']} should be one of {context['expected_tags']}"
            text += f", not {_short(context['tag'])}"
        case "model_type" | "model_attributes_type" | "dict_type":
            text = f"should be a table of keys and values, not {_short(error['input'])}"
        case _:
            text = f"{error['msg'].removeprefix('Input ')}, not {_short(error['input'])}"
    return f"{key}: {text}" if key else text


def _locate(
    location: Sequence[str | int], annotation: object, data: object
) -> tuple[str, list[type[BaseModel]]]:
    """The key as the user wrote it, without pydantic's union labels, and the models that may own it."""
    key, owners, models = "", [], _models(annotation)
    for depth, part in enumerate(location, start=1):
        if isinstance(part, int):
            key += f"[{part}]"
            data = data[part] if isinstance(data, list | tuple) and part < len(data) else None
        elif tagged := [model for model in models if _is_tagged(model, part, data)]:
            models = tagged
        elif isinstance(data, Mapping) and (part in data or depth == len(location)):
            key += f".{part}"
            data, owners = data.get(part), models
            fields = [_keys(model)[part] for model in models if part in _keys(model)]
            models = [model for field in fields for model in _models(field)] if fields else models
    return key.removeprefix("."), owners


def _is_tagged(model: type[BaseModel], tag: str, data: object) -> bool:
    keys = [key for key in ("kind", "rules") if isinstance(data, Mapping) and data.get(key) == tag]
    return any(tag in typing.get_args(_keys(model).get(key)) for key in keys)


def _keys(model: type[BaseModel]) -> dict[str, object]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _models(annotation: object) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in typing.get_args(annotation) for model in _models(argument)]


def _short(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
