"""The errors that the package raises on bad input."""

import re
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType

_STEERING = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class SiPMError(Exception):
    """Base of every refusal. The message names the cause and the remedy."""


class ParameterError(SiPMError, ValueError):
    """A model parameter or an option is impossible."""


class DataError(SiPMError, ValueError):
    """A histogram or an array cannot be used as it is."""


class ReadError(SiPMError, ValueError):
    """A file cannot be read, or not in the way that was asked."""


class MissingExtraError(SiPMError, ImportError):
    """An optional dependency is not installed."""


class IgnoredOptionWarning(UserWarning):
    """An option cannot apply to this input."""


def printable(text: str, keep: str = "") -> str:
    """With escapes for the characters that would steer a terminal, but for those to ``keep``."""
    return _STEERING.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


def listing(names: Iterable[str], most: int = 24) -> str:
    """The choices that a message offers."""
    names = list(names)
    more = f", … ({len(names)} in all)" if len(names) > most else ""
    return printable(", ".join(names[:most])) + more if names else "nothing"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the package '{module}'. Install it with: pip install 'zfit-sipm[{extra}]' "
            f"(in a clone: pip install '.[{extra}]')"
        ) from error
