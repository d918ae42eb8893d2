"""What the user asked of a fit, and whether it can be done."""

from dataclasses import dataclass

from ..errors import ParameterError
from ..knowledge import Knowledge
from .models import PAPER, Model, effects_named_by

TRIGGERS = ("external", "self", "threshold")
SIGNALS = ("charge", "height")
#: What a pedestal run takes the place of.
IN_A_PEDESTAL_RUN = frozenset({"dark", "clusters", "decay", "tails", "undershoot"})


@dataclass(frozen=True)
class Request:
    """All but the parameters and the model's options.

    Attributes:
        by_hand: Whether the user chose the range.
        first_peak: Its distance from the pedestal, where the reader knows that it is of one avalanche.
        is_zeroed: Whether the reader knows that the pedestal, which no event shows, lies at zero.
        needs_law: Whether a law must be fitted even if none holds, as for a joint fit.
    """

    model: str = "auto"
    polarity: int | None = None
    trigger: str | None = None
    signal: str | None = None
    by_hand: bool = False
    underflow: bool = False
    gate_is_known: bool = False
    has_pedestal_run: bool = False
    first_peak: float | None = None
    needs_law: bool = False
    is_zeroed: bool = False

    @property
    def named(self) -> Model | None:
        if self.model in ("auto", "paper", "comb"):
            return None
        named = Model.parse(self.model)
        return named.plus("height") if self.signal == "height" else named

    @property
    def is_free(self) -> bool:
        """Whether the fit may add effects of its own."""
        return self.model in ("auto", "comb")

    def forced(self, knowledge: Knowledge) -> frozenset[str]:
        """The effects that the fit must have."""
        effects = effects_named_by(knowledge.names) | (self.named.effects if self.named else set())
        return frozenset(effects | {"height"} if self.signal == "height" else effects)

    def allows(self, effect: str) -> bool:
        if self.has_pedestal_run and effect in IN_A_PEDESTAL_RUN:
            return False
        if effect == "height":
            return self.signal != "charge"
        if effect == "threshold":
            return self.trigger != "external"
        return self.gate_is_known or effect != "decay"

    def _parameters(self, knowledge: Knowledge) -> list[str]:
        """Those that the user may set."""
        if self.model == "comb":
            return [*knowledge.start, *knowledge.fixed.keys() & {"pedestal"}]
        if self.model == "auto":
            wanted = Model.parse("+".join(["M4", *effects_named_by(knowledge.names) - set(PAPER["M4"])]))
            return (wanted.self_triggered() if self.trigger == "self" else wanted).parameters
        named, own = self.named or Model.parse("M4"), "external"
        if "self_triggered" in named.effects:
            own = "self"
        elif "threshold" in named.effects:
            own = "threshold"
        if self.trigger not in (None, own) and (own, self.trigger) != ("external", "threshold"):
            raise ParameterError(f"The model {self.model} is not for the trigger '{self.trigger}'. Use model='auto'.")
        return named.parameters

    def check(self, knowledge: Knowledge) -> None:
        """Refuse a model that does not exist, or that contradicts what else the user has said."""
        for name, given, known in (("trigger", self.trigger, TRIGGERS), ("signal", self.signal, SIGNALS)):
            if given not in (None, *known):
                raise ParameterError(f"{name} is {given!r}. Give {', '.join(map(repr, known))}, or leave it out.")
        if stray := sorted(knowledge.names - set(self._parameters(knowledge))):
            remedy = "Leave it out." if self.model == "auto" else "Leave it out, or use model='auto'."
            raise ParameterError(f"The model {self.model} has no parameter {stray[0]} here. {remedy}")
        forced = self.forced(knowledge)
        if self.signal == "charge" and "height" in forced:
            raise ParameterError("The model is for pulse heights, but signal is 'charge'. Leave one of them out.")
        if self.has_pedestal_run and (twice := sorted(forced & IN_A_PEDESTAL_RUN)):
            raise ParameterError(
                f"The pedestal run holds the noise and the dark pulses, so the model cannot have '{twice[0]}' too. "
                "Use model='auto', M1 or M2, and set none of their parameters."
            )
