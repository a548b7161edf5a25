"""The exceptions that mean "the input is at fault, not the program"."""


class InputError(Exception):
    """A file, port, option or setting cannot be used. The message is one sentence that names the cause."""


class ReadFailed(InputError):
    """The system could not read a file. Nothing is known against its content, so a retry may help."""
