"""Errors whose message is meant for the user, and is shown without a traceback."""


class MonitordError(Exception):
    """Something that the user can put right. The exit codes follow sysexits.h."""

    exit_code = 1


class InputError(MonitordError):
    """A table cannot be read, or holds too little to learn from."""

    exit_code = 65


class UnavailableError(MonitordError):
    """A broker, a port or an optional package is not to be had."""

    exit_code = 69


class StoreError(MonitordError):
    """The state directory is locked, damaged, unwritable or from a newer release."""

    exit_code = 74


class ConfigError(MonitordError):
    """The configuration is wrong."""

    exit_code = 78
