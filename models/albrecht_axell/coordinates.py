"""Declare the parameters, in coordinates that are centred on the posterior's heaviest mode.

The data decide only where a coordinate is centred, never a prior. Where parameters differ between
markets, the mode is that of all the workers taken as one market.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ..definition import Parameters
from ..transforms import Coordinate
from .data import Spells
from .maps import Coordinates, Map, Sticks
from .market import markets_of, stacked
from .modes import Mode, modes_of
from .options import Options
from .surface import total_log_likelihood

_NUDGE = 1e-3  # On a link's scale.


def declare(given: Parameters, options: Options, data: Spells) -> None:
    """Only a guided model looks for the mode now. Any other waits until a transform is used."""
    coordinates = Coordinates(options, given.priors)
    if coordinates.size and given.guided and not (given.varied or given.supplied):
        coordinates = modes_of(options, given.priors, data)[0].coordinates
    centre = _Centre(coordinates, data)
    shared = []
    if coordinates.size and given.guided:  # So that a fit to other data finds this one's code.
        shared = [pytensor.shared(centre.frame, "centres_and_spreads", shape=centre.frame.shape)]
    given.coord("type", range(options.types))
    for name in coordinates.priors:
        shape, formula = coordinates.parameters[name].shape, given.design.formulas.get(name)
        guess = centre.guess(name) if formula and given.guided else ()
        if given.free(name) and (shape or not guess):
            dims = ["knot" if name == "leisure_steps" else "type"] if shape else []
            for dim in dims:
                given.coord(dim, range(shape[0] or 0))
            anchors = [*shared, *coordinates.anchors(name, given.variables)]
            given.add(name, Centred(centre, name, bool(shared)), dims, anchors=anchors)
        if guess:
            given.around(name, *guess)
        given.add(name)


@dataclass(frozen=True, eq=False)
class _Centre:
    coordinates: Coordinates
    data: Spells

    @cached_property
    def mode(self) -> Mode:
        return modes_of(self.coordinates.options, self.coordinates.priors, self.data)[0]

    @cached_property
    def frame(self) -> np.ndarray:
        return self.mode.frame_in(self.coordinates)

    def guess(self, name: str) -> tuple[float, float]:
        """A parameter or a vector's factor, on its link's scale, and its sd given the rest."""
        coordinates, parameter = self.coordinates, self.coordinates.parameters[name]
        params = self.mode.peak.params if coordinates.size else stacked([coordinates.fixed])
        assert parameter.link is not None

        def height(shift: float) -> float:
            moved = {**params, name: parameter.link.shifted(params[name], shift)}  # type: ignore[union-attr]
            return total_log_likelihood(
                markets_of(coordinates.options, moved).vector()[0], self.data
            )

        curvature = (2 * height(0) - height(_NUDGE) - height(-_NUDGE)) / _NUDGE**2
        guess = 0.0 if parameter.shape else float(parameter.link.of(params[name][0]))
        return guess, 1 / math.sqrt(curvature) if 1 < curvature < math.inf else 1.0


@dataclass(frozen=True, eq=False)
class Centred(Coordinate):
    """One of the ``maps``, with zero at the mode and a unit of about one sd.

    If the centres and sds are ``shared``, they are the first anchor. The others are the map's.
    """

    centre: _Centre
    parameter: str
    shared: bool

    def free_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (shape[0] - 1,) if isinstance(self._map, Sticks) else shape

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._own_shape(self._mapped(x, inputs)[0])

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, spread, anchors = self._frame(inputs)
        x = self._map.forward(self._vector(value), *anchors)
        return self._own_shape((x - centre) / spread)

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._mapped(x, inputs)[1] + pt.log(self._frame(inputs)[1]).sum()

    @property
    def _map(self) -> Map:
        return self.centre.coordinates.maps[self.parameter]

    @property
    def _is_vector(self) -> bool:
        return bool(self.centre.coordinates.parameters[self.parameter].shape)

    def _frame(
        self, inputs: tuple[TensorVariable, ...]
    ) -> tuple[TensorLike, TensorLike, list[TensorVariable]]:
        frame, *anchors = inputs[2:] if self.shared else (self.centre.frame, *inputs[2:])
        place = self.centre.coordinates.places[self.parameter]
        return frame[0, place], frame[1, place], anchors

    def _mapped(
        self, x: TensorVariable, inputs: tuple[TensorVariable, ...]
    ) -> tuple[TensorVariable, TensorVariable]:
        centre, spread, anchors = self._frame(inputs)
        return self._map.backward(centre + spread * self._vector(x), *anchors)

    def _vector(self, x: TensorVariable) -> TensorVariable:
        return x if self._is_vector else pt.shape_padright(x)

    def _own_shape(self, x: TensorVariable) -> TensorVariable:
        return x if self._is_vector else x[..., 0]
