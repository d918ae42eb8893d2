"""The ``zfit-sipm`` command. It only parses and prints."""

import sys
import warnings

from ..errors import SiPMError
from .commands import app


def main() -> None:
    warnings.formatwarning = lambda message, *_: f"Warning: {message}\n"  # type: ignore[assignment]
    try:
        app(prog_name="zfit-sipm")
    except SiPMError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
