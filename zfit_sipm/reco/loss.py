"""The event likelihood as a zfit loss."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import tensorflow as tf
import zfit

from ..model.arrays.on_tensorflow import Tensor, real

if TYPE_CHECKING:
    from .likelihood import Event, EventLikelihood


class FunctionLoss(zfit.loss.SimpleLoss):
    """SimpleLoss drops its constraints, differentiates numerically, and can neither be added nor copied with them."""

    def __init__(self, value: Callable[[], Tensor], params: Iterable[Any], constraints: Any = None) -> None:
        self._function = value
        distinct = list({param.name: param for param in params}.values())
        super().__init__(lambda _: value(), distinct, errordef=0.5, gradient="zfit", hessian="zfit")
        self._add_constraints([] if constraints is None else constraints)

    def _get_params(self, floating: Any, is_yield: Any, extract_independent: Any, *, autograd: Any = None) -> Any:
        # Asked for those without automatic derivatives, SimpleLoss names all of its own.
        owner = zfit.loss.BaseLoss if autograd is False else zfit.loss.SimpleLoss
        return owner._get_params(self, floating, is_yield, extract_independent, autograd=autograd)

    def _loss_func(self, model: Any, data: Any, fit_range: Any, constraints: Any = None, log_offset: Any = None) -> Any:
        value = super()._loss_func(model, data, fit_range)
        return value + sum(tf.reduce_sum(constraint.value()) for constraint in constraints or ())

    def create_new(self, *, constraints: Any = None) -> "FunctionLoss":
        return FunctionLoss(self._function, self._params, self.constraints if constraints is None else constraints)

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, zfit.loss.BaseLoss):
            return NotImplemented
        params = self.get_params(floating=None) | other.get_params(floating=None)
        return FunctionLoss(lambda: self.value(full=True) + other.value(full=True) * (0.5 / other.errordef), params)


class EventLoss(FunctionLoss):
    """-log L of one event, plus the constraints. :meth:`set_event` moves it on to the next without tracing it again."""

    def __init__(
        self, likelihood: "EventLikelihood", params: Mapping[str, Any], event: "Event", constraints: Any = None
    ) -> None:
        self._likelihood = likelihood
        self._event = tf.nest.map_structure(lambda array: tf.Variable(array, shape=[None], trainable=False), event)
        self._named = {name: zfit.convert_to_parameter(param) for name, param in params.items()}

        @tf.function(autograph=False)
        def value(values: dict[str, Tensor]) -> Tensor:
            unused = 0 * sum(map(tf.reduce_sum, values.values())) ** 2  # so that its derivatives are 0, and not None
            return unused - likelihood.log_likelihood(values, self.event)

        def of_parameters() -> Tensor:
            return value({name: tf.squeeze(real(param)) for name, param in self._named.items()})

        super().__init__(of_parameters, self._named.values(), constraints)

    @property
    def event(self) -> "Event":
        return tf.nest.map_structure(tf.convert_to_tensor, self._event)

    def set_event(self, event: "Event") -> None:
        tf.nest.map_structure(lambda variable, array: variable.assign(array), self._event, event)

    def create_new(self, params: Any = None, event: "Event | None" = None, constraints: Any = None) -> Self:
        """A loss of its own, with the same parameters, event and constraints but for those that are given."""
        return type(self)(
            self._likelihood,
            self._named if params is None else params,
            self.event if event is None else event,
            list(self.constraints) if constraints is None else constraints,
        )
