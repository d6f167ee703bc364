"""The errors that a user can cause."""


class InputError(ValueError):
    """A file, option or parameter is wrong. The message names the cause."""


class RuleError(InputError):
    """A plan breaks a rule of the market. Nothing of it was carried out."""
