"""Why the service says no. Each message is written for the operator."""


class NotFoundError(Exception):
    """There is no such campaign or run."""


class ConflictError(Exception):
    """The request is sound, but not in the cell's present state."""


class UnfitError(Exception):
    """This cell or this campaign cannot do what is asked."""


class RunError(Exception):
    """A run cannot go on."""


class StorageError(Exception):
    """The database cannot be opened, read or written."""
