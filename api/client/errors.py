"""What a client raises."""


class HemicellError(Exception):
    """A call did not get what it asked for."""


class UnreachableError(HemicellError):
    """No reply came, or not one from a Hemicell service."""


class RefusedError(HemicellError):
    """The service said no."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})"


class NotReadyError(HemicellError):
    """The cell did not get ready in time."""
