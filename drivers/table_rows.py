"""A row of a table, with its values and the places that they came from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from .validation import InputError, explain

T = TypeVar("T")


@dataclass
class Row:
    source: str
    name: str
    """Such as "row 5"."""
    values: dict[str, Any]
    headers: Mapping[str, str]
    """For each key that the table has, its place and header: "column C (v_AA)"."""
    index: int = 0
    """In the sheet, from 0."""
    label: str = ""
    """The run's number or name."""
    texts: dict[str, str] = field(default_factory=dict)
    """By key, the cells as they are written."""
    numbers: dict[str, float] = field(default_factory=dict)
    """By key, the numbers in the unit that they are written in."""
    notes: list[str] = field(default_factory=list)
    """Its cells that are not read."""
    has_unknown_word: bool = False
    """It has a word that is not ours where a kind, a side or its first number should be."""
    problem: str = ""
    """Why one of its cells is refused, unless the row is left out."""

    @property
    def place(self) -> str:
        return f"{self.source}, {self.name}"

    def refusal(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.place}, {self.headers[key]}: {problem}")

    def checked(self, adapter: TypeAdapter[T], annotation: object) -> T:
        """Return the values as `annotation`, or raise an InputError with the place of the first mistake."""
        try:
            return adapter.validate_python(self.values)
        except ValidationError as error:
            first = error.errors()[0]
        problem = explain([first], annotation, self.values)
        problem = problem.replace("the key 'kind' is required", "kind: this key is required")
        key, _, rest = re.sub(r"^'kind' ", "kind: ", problem).partition(": ")
        if first["type"] in ("missing", "union_tag_not_found"):
            if key in self.headers:
                raise self.refusal(key, f"it is empty, but {key} is required")
            raise InputError(f"{self.place}: {key} is required, but no column is known as {key}")
        if key not in self.headers:
            raise InputError(f"{self.place}: {problem}")
        if first["type"] == "extra_forbidden" and "kind" in self.values:
            rest = f"a run of the kind {self.values['kind']} has no {key}"
            if key == "level_db":
                rest += "; give the columns left and right, or a column side that says which level this is"
        elif first["type"] in ("literal_error", "union_tag_invalid"):
            rest += f"; {say_what_it_means(key)}"
        raise self.refusal(key, rest)


def say_what_it_means(key: str) -> str:
    return f"change it, or say what it stands for under words.{key}"
