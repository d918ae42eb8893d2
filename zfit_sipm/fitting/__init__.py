"""Choosing a model for a spectrum, and judging the fit."""

import sys

from .. import knowledge, window
from ..results import display, flags, result

# Stored pickles and users' programs name these modules as parts of this package.
for _module in (display, flags, knowledge, result, window):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module
