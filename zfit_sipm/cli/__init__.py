"""The ``zfit-sipm`` command. It only parses and prints."""

import signal
import sys
import warnings
from typing import Any

from ..errors import SiPMError, printable
from .commands import app

_SIGNALS = signal.SIGINT, signal.SIGTERM


def _stop(number: int, _: Any) -> None:
    """As an exception, so that temporary files are removed on the way out. A second signal must not disturb that."""
    for other in _SIGNALS:
        signal.signal(other, signal.SIG_IGN)
    sys.exit(128 + number)


def main() -> None:
    warnings.formatwarning = lambda message, *_: f"Warning: {printable(str(message))}\n"  # type: ignore[assignment]
    before = {number: signal.getsignal(number) for number in _SIGNALS}
    try:
        for number in (number for number in before if before[number] != signal.SIG_IGN):
            signal.signal(number, _stop)
        app(prog_name="zfit-sipm")
    except SiPMError as error:
        print(printable(f"Error: {error}", keep="\n"), file=sys.stderr)
        sys.exit(2)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
