"""Event reconstruction with the charge-time likelihood. You bring the light model."""

from .events import fit_events, read_hits, write_events
from .light import LightModel
from .likelihood import Event, EventLikelihood
from .response import ChargeResponse

__all__ = ["ChargeResponse", "Event", "EventLikelihood", "LightModel", "fit_events", "read_hits", "write_events"]
