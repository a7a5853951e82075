"""A device that is no Stim circuit: a row of mirrors, each of which spills light on two photodiodes.

Run this file to check it, or rank an agent on it with: selfcal run own_device:Mirrors-v0 model-based
"""

import numpy as np

import selfcal_gym


class Photodiodes:
    """The physics, which has no state. `errors` is (windows, mirrors): the light that each one spills."""

    def __init__(self, links, dark_rate):
        self.links, self.dark_rate = links, dark_rate

    def rates(self, errors):
        return (1 - np.exp(-2 * (self.dark_rate + errors @ self.links.T))) / 2

    def mean_rates(self, errors):
        return self.rates(errors).mean(axis=1)

    def sample(self, errors, shots, rngs):
        exact = self.rates(errors)
        counts = [rngs[row % len(rngs)].binomial(shots, rates) for row, rates in enumerate(exact)]
        return np.array(counts) / shots, exact.mean(axis=1)


class Mirrors(selfcal_gym.Device):
    """Each mirror is a gate with two controls, its tilts."""

    def __init__(self, drift, mirrors=12, dark_rate=0.01):
        links = np.eye(mirrors + 1, mirrors) + np.eye(mirrors + 1, mirrors, -1)
        super().__init__(selfcal_gym.Problem(links, params_per_gate=2), Photodiodes(links, dark_rate), drift)

    def _errors(self, offsets, clocks):
        """From control - setpoint, (windows, controls), to what the physics takes."""
        return 0.2 * (np.sin(offsets) ** 2).reshape(len(offsets), -1, 2).sum(axis=2)


selfcal_gym.register("Mirrors-v0", Mirrors)

if __name__ == "__main__":
    import selfcal_benchmarks

    selfcal_gym.check_device(Mirrors)
    result = selfcal_benchmarks.run("Mirrors-v0", "model-based", env={"drift": "walk"})
    print("regret", result.scores["regret"])
