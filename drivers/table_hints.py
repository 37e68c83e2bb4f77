"""What a user tells about a table that does not explain itself."""

from typing import Annotated

from pydantic import Field, field_validator

from .code_pages import codec_of
from .validation import Model

_Text = Annotated[str, Field(max_length=300)]

GIVE_ENCODING = 'give its encoding (such as encoding = "GBK"), or save it as UTF-8'


class TableHints(Model):
    encoding: _Text | None = None
    """Of a CSV file, such as "GBK" or "Windows-1250"."""
    columns: dict[_Text, _Text] = Field(default_factory=dict, max_length=500)
    """For a header, or a place such as "column C": our key, perhaps with a unit in brackets, or "ignore"."""
    words: dict[_Text, Annotated[dict[_Text, _Text | bool | float], Field(max_length=500)]] = Field(
        default_factory=dict, max_length=100
    )
    """For the key of a column: the lab's words in it, each with what it stands for."""

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        if encoding:
            codec_of(encoding)
        return encoding


NO_HINTS = TableHints()


class NamedTable(TableHints):
    """A table as a campaign file or cell.toml names it."""

    table: str = Field(min_length=1, max_length=4000)
    """FILE or FILE#SHEET."""
    sheet: _Text = ""


def names_table(value: object) -> bool:
    """Return whether a value in a file is a table's name, alone or with hints."""
    return isinstance(value, str) or (isinstance(value, dict) and "table" in value)
