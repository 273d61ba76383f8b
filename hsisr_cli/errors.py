"""The errors that mean "your data or arguments are wrong". Anything else is a bug."""


class HsisrError(Exception):
    """A problem that the user can mend. The message names the cause and the remedy."""


class UsageError(HsisrError):
    """An option or parameter that could never be right, whatever the files hold."""
