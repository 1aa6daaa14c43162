"""The one error that is the user's to mend."""


class InputError(Exception):
    """Bad input. The message names the field or line and the cause; commands exit 2 with it."""
