"""What the store can refuse. The API gives each its own status."""

from core.errors import RatefieldError


class DatabaseUnavailableError(RatefieldError):
    """The database is down, locked, full or damaged. The same call may work later."""


class NotFoundError(RatefieldError):
    """Nothing has that id."""


class ConflictError(RatefieldError):
    """The request is well formed, but does not fit the present state."""
