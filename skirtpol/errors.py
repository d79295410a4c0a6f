"""The errors and warnings of the package."""


class SkirtpolError(Exception):
    """Base of every error that skirtpol raises on purpose."""


class ModelError(SkirtpolError, ValueError):
    """A value that cannot be used."""


class ModelTypeError(SkirtpolError, TypeError):
    """An argument of the wrong kind, such as a bare number where a quantity is needed."""


class FileFormatError(SkirtpolError, ValueError):
    """A file that cannot be read as what it is meant to be."""


class RunError(SkirtpolError):
    """A run that cannot start, go on or be saved."""


class SkirtpolWarning(UserWarning):
    """Something that may make a result differ from what was meant."""
