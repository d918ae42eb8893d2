"""Reconstruct events in a toy spherical detector, and compare five ways of doing it.

python examples/toy_detector.py [CHANNELS [EVENTS]]
"""

import sys

import awkward as ak
import numpy as np
import tensorflow as tf

from zfit_sipm import Gate, model, reco, simulate

RADIUS = 900.0  # mm
SPEED = 200.0  # mm/ns
DECAY = 6.0  # ns, of the scintillator
JITTER = 1.5  # ns
WINDOW = (-20.0, 100.0)
GATE = Gate(120, 100, 20)
LIMITS = {"energy": (1e-3, None), **dict.fromkeys("xyz", (-500, 500)), "t": (-8, 8)}


class Detector:
    """SiPMs spread evenly over a sphere. The energy counts photoelectrons a channel, for an event at the centre."""

    def __init__(self, channels, rng):
        height = 1 - (2 * np.arange(channels) + 1) / channels
        angle, ring = np.pi * (3 - np.sqrt(5)) * np.arange(channels), np.sqrt(1 - height**2)
        self.positions = RADIUS * np.array([ring * np.cos(angle), ring * np.sin(angle), height])
        typical = simulate.TYPICAL | {"mean_dark": 0.05}
        self.calibration = {
            name: value * rng.lognormal(0, 0.1, channels) for name, value in typical.items() if name != "mean_pe"
        }
        self.light = reco.LightModel(self.rate, self.integral)

    def _geometry(self, params, channel):
        """Each channel's photoelectrons, and the time at which its light starts to arrive."""
        squares = [
            (tf.gather(axis, channel) - params[name]) ** 2 for axis, name in zip(self.positions, "xyz", strict=True)
        ]
        distance = tf.sqrt(tf.add_n(squares))
        return params["energy"] * (RADIUS / distance) ** 2, params["t"] + distance / SPEED

    @staticmethod
    def _decaying(delay):
        """An exponential decay, smeared by the jitter."""
        rise = 0.5 * tf.math.erfc((JITTER / DECAY - delay / JITTER) / np.sqrt(2))
        return tf.exp(0.5 * (JITTER / DECAY) ** 2 - delay / DECAY) * rise

    def rate(self, params, channel, time):
        light, arrival = self._geometry(params, channel)
        return light * self._decaying(time - arrival) / DECAY

    def integral(self, params, channel, start, stop):
        light, arrival = self._geometry(params, channel)
        early, late = (
            0.5 * tf.math.erfc(d / JITTER / np.sqrt(2)) + self._decaying(d) for d in (start - arrival, stop - arrival)
        )
        return light * (early - late)

    def simulate(self, truths, rng):
        """Photon by photon. A channel with a photoelectron in the window reports the first time and the charge."""
        channels = np.arange(self.positions.shape[1])
        counts, first = (np.zeros((len(truths), len(channels)), int), np.full((len(truths), len(channels)), np.inf))
        for event, truth in enumerate(truths):
            light, arrival = (part.numpy() for part in self._geometry(truth, channels))
            owner = np.repeat(channels, rng.poisson(light))
            time = arrival[owner] + rng.exponential(DECAY, len(owner)) + rng.normal(0, JITTER, len(owner))
            seen = (time > WINDOW[0]) & (time < WINDOW[1])
            np.add.at(counts[event], owner[seen], 1)
            np.minimum.at(first[event], owner[seen], time[seen])
        charge = np.column_stack(
            [
                simulate.events(
                    len(truths),
                    {name: values[j] for name, values in self.calibration.items()},
                    photoelectrons=counts[:, j],
                    seed=rng,
                    gate=GATE,
                ).charge
                for j in channels
            ]
        )
        hit = counts > 0
        fields = {"channel": np.nonzero(hit)[1], "time": first[hit], "charge": charge[hit]}
        return ak.Array({name: ak.unflatten(values, hit.sum(axis=1)) for name, values in fields.items()})

    def charge_sum(self, channel, charge):
        """The energy from the calibrated charge alone, which does not know where the event was."""
        per_photoelectron = model.charge_mean(self.calibration | {"mean_pe": 1.0}, gate=GATE) - self.baseline
        return np.sum((charge - self.baseline[channel]) / per_photoelectron[channel]) / len(self.baseline)

    @property
    def baseline(self):
        return model.charge_mean(self.calibration, gate=GATE)

    def start(self, channel, time, charge):
        return {"energy": self.charge_sum(channel, charge), "x": 0.0, "y": 0.0, "z": 0.0, "t": 0.0}

    def tweedie_response(self):
        """One Gamma a photoelectron, with the mean and the variance of the true cluster, and no dark pulses."""
        cluster = {name: values for name, values in self.calibration.items() if name != "mean_dark"}
        mean = model.charge_mean(cluster, self_triggered=True) - cluster["pedestal"]
        spread = np.sqrt(model.charge_variance(cluster, self_triggered=True) - cluster["pedestal_sigma"] ** 2)
        return reco.ChargeResponse(
            {"pedestal": self.baseline, "pedestal_sigma": cluster["pedestal_sigma"], "gain": mean, "gain_sigma": spread}
        )


class AsPrinted(reco.EventLikelihood):
    """The paper's sum, which charges a hit channel for all of its light instead of that before the hit."""

    def log_likelihood(self, params, event):
        surplus = self.photoelectrons(params, event.channel, start=event.time)
        return super().log_likelihood(params, event) - tf.reduce_sum(surplus)


def draw_truths(energy, count, rng):
    """Evenly inside a third of the radius."""
    direction = rng.normal(size=(count, 3))
    places = (
        direction / np.linalg.norm(direction, axis=1, keepdims=True) * RADIUS / 3 * rng.random((count, 1)) ** (1 / 3)
    )
    return [
        {"energy": np.float64(energy), "x": x, "y": y, "z": z, "t": np.float64(rng.uniform(-2, 2))}
        for x, y, z in places
    ]


def report(name, energy, fitted, truths):
    ratio = ak.to_numpy(fitted["energy"]) / energy
    bias = f"{100 * (ratio.mean() - 1):+.2f} ± {100 * ratio.std() / np.sqrt(len(ratio)):.2f}"
    line = f"| {energy:g} | {name} | {bias} | {100 * ratio.std() / ratio.mean():.2f} |"
    if "x" not in fitted.fields:
        return print(line, "| | |")
    misses = {key: ak.to_numpy(fitted[key]) - [truth[key] for truth in truths] for key in ("energy", *"xyz")}
    pulls = {key: miss / ak.to_numpy(fitted[f"{key}_error"]) for key, miss in misses.items()}
    vertex, vertex_pull = (np.sqrt(np.mean([table[key] ** 2 for key in "xyz"])) for table in (misses, pulls))
    return print(line, f"{vertex:.1f} | {pulls['energy'].std():.2f} | {vertex_pull:.2f} |")


def main(channels=10_000, events=100):
    rng = np.random.default_rng(1)
    detector = Detector(channels, rng)
    response = reco.ChargeResponse(detector.calibration, gate=GATE)
    likelihoods = {
        "charge and time": reco.EventLikelihood(response, detector.light, WINDOW),
        "time only": reco.EventLikelihood(response, detector.light, WINDOW, use="time"),
        "Tweedie response": reco.EventLikelihood(detector.tweedie_response(), detector.light, WINDOW),
        "paper, as printed": AsPrinted(response, detector.light, WINDOW),
    }
    print("| p.e. a channel | Method | Energy bias [%] | Resolution [%] | Vertex [mm] | Energy pull | Vertex pull |")
    print("|---" * 7 + "|")
    for energy in (0.3, 1.0, 3.0):
        truths = draw_truths(energy, events, rng)
        hits = detector.simulate(truths, rng)
        for name, likelihood in likelihoods.items():
            report(name, energy, reco.fit_events(likelihood, hits, detector.start, limits=LIMITS), truths)
        sums = [detector.charge_sum(np.asarray(event.channel), np.asarray(event.charge)) for event in hits]
        report("charge sum", energy, ak.Array({"energy": sums}), truths)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
