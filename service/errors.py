"""Why the service says no. Each message is written for the operator."""


class NotFoundError(Exception):
    """There is no such campaign or run."""


class ConflictError(Exception):
    """The request is sound, but not in the cell's present state."""


class UnfitError(Exception):
    """This cell or this campaign cannot do what is asked."""


class RunError(Exception):
    """A run cannot go on."""


class FaultError(RunError):
    """Something is wrong with the cell, and someone has to look before anything moves again."""


class SpoiltError(RunError):
    """The measurement is lost, but nothing is broken: the run is done and invalid, and may be repeated."""


class StorageError(Exception):
    """The database cannot be opened, read or written."""
