"""Passwords and tokens in cell.toml. No message, log or stored copy shows them."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, ConfigDict, SecretStr, model_validator

from .documents import read_text
from .validation import InputError, Model


class _Secret(Model):
    model_config = ConfigDict(title="Secret")

    value: SecretStr | None = None
    env: str | None = None
    file: Path | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> "_Secret":
        if [self.value, self.env, self.file].count(None) != 2:
            raise ValueError('should be text, { env = "NAME" } or { file = "PATH" }')
        return self

    def reveal(self, key: str) -> str:
        """Only when it is needed, since a meter node shares cell.toml but not the service's secrets."""
        if self.file:
            return read_text(self.file).strip()
        if self.env and self.env not in os.environ:
            raise InputError(f"{key}: the environment variable {self.env} is not set")
        return os.environ[self.env] if self.env else self.value.get_secret_value() if self.value else ""


def _as_table(value: object) -> object:
    return value if isinstance(value, dict | _Secret) else {"value": str(value)}


Secret = Annotated[_Secret, BeforeValidator(_as_table)]
