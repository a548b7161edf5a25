"""The one exception that means "the input is at fault, not the program"."""


class InputError(Exception):
    """A file, port, option or setting cannot be used. The message is one sentence that names the cause."""
