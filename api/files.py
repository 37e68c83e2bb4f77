"""Writing what a command has made."""

from pathlib import Path

from ..drivers.validation import InputError


def write_new(path: Path, data: bytes, replace: bool = False) -> None:
    try:
        with path.open("wb" if replace else "xb") as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
