"""The ``zfit-sipm`` command. It only parses and prints."""

import sys
import warnings

from ..errors import SiPMError, printable
from .commands import app


def main() -> None:
    warnings.formatwarning = lambda message, *_: f"Warning: {printable(str(message))}\n"  # type: ignore[assignment]
    try:
        app(prog_name="zfit-sipm")
    except SiPMError as error:
        print(printable(f"Error: {error}", keep="\n"), file=sys.stderr)
        sys.exit(2)
