"""What a scan's runs cannot separate, and which of them were left out, in a few sentences for a whole detector."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np

from ...errors import listing
from ..conditions.describer import SAME_TEMPERATURE
from .sensor import Sensor
from .surface import DRIFT_SPREAD, USUAL_DRIFT

_ROUGH = 0.03  # of the gain; real scans scatter by up to half of that
_MOST_NAMED = 4  # sensors


def _run(sensor: Sensor, at: int) -> str:
    brief, temperature = sensor.briefs[at], sensor.stated[at]
    where = f" ({PurePath(brief.file).name})" if brief.file else ""
    return f"{sensor.biases[at]:g} V{'' if np.isnan(temperature) else f' and {temperature:.3g} °C'}{where}"


def _remarks(sensor: Sensor) -> Iterator[str]:
    if np.isnan(sensor.temperatures).any():
        yield "Runs without a temperature were left out, since the others were taken at several."
    if sensor.fault or not (surface := sensor.surface):
        return
    for at in np.flatnonzero(sensor.left_out).tolist():
        yield (
            f"The run at {_run(sensor, at)} has another gain than the other runs call for, and was left out. "
            "Check its bias."
        )
    runs, bias = surface.kept, abs(surface.centre[0])
    if np.ptp(runs.temperature) and surface.drift_is_assumed:
        yield (
            f"The temperature changed by {np.ptp(runs.temperature):.2g} K, and the runs cannot separate that from the "
            f"bias. The errors allow for a breakdown voltage that rises by {1e3 * USUAL_DRIFT * bias:.0f} ± "
            f"{1e3 * DRIFT_SPREAD * bias:.0f} mV/K, as is usual."
        )
    elif np.ptp(runs.temperature) > SAME_TEMPERATURE and surface.slope_is_assumed:
        yield (
            "The gain per volt was taken to be the same at all temperatures. A drift of 0.1 %/K would move the "
            "breakdown voltage's slope by 1 mV/K for each volt of overvoltage. Two voltages at each measure it."
        )
    if len(runs.gain) == 2:
        yield "Two runs give a line, but cannot test it. Take a third voltage."
    if surface.bent.scatter > _ROUGH * runs.gain.mean():
        yield "The gains follow no smooth law, and the errors were widened for that. Check the table of the runs."
    if sensor.is_implausible:
        yield "The breakdown voltage is under half the bias, which no SiPM has. Check the table of the runs."


def remarks_on(sensors: Sequence[Sensor]) -> list[str]:
    names = defaultdict(list)
    for sensor in sensors:
        for remark in dict.fromkeys(_remarks(sensor)):
            names[remark].append(sensor.name)
    return [
        remark if len(own) == len(sensors) else f"{listing(own, _MOST_NAMED)}: {remark}"
        for remark, own in names.items()
    ]
