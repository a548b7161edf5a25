"""The errors of a port or a server. They stand apart so that checking an address does not load asyncio."""

from triblue_drivers.errors import InputError


class TransportError(InputError):
    """A port or a server cannot be used. The message gives the cause and the cure, and no secret."""


class Rejected(TransportError):
    """The peer refused a login or a mountpoint. Asking again and again gets the asker locked out."""
