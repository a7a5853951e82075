"""A view of the gates as a Gymnasium vector env."""

from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from .. import validation
from ..envs.base import Batch, Info
from ..envs.vector import Seeds, VectorStep, final_info, split_mask
from ..envs.wrapper_stack import TRANSPARENT, AnyEnv, kind, layers
from ..gates.view import MAX_MOVE, RADIUS, ViewSettings, make_view
from ..wrappers.vector import AbsoluteAction
from .views import ViewedDevices

_TRUTHS = ("true_rate", "oracle_rate")

Truths = dict[str, np.ndarray]  # those of `_TRUTHS` that the env gives, each (devices,)


class _Window(NamedTuple):
    """One step of the env inside, with a row for each device."""

    rates: np.ndarray
    ended: np.ndarray
    truths: Truths


class PerGate(VectorWrapper):
    """One member for each gate of each device in `env`, a single or a vector env.

    Member `d * problem.num_gates + g` is gate g of device d. A device's gates end and restart together,
    in the autoreset mode of `env`. `info` holds the device's figures, as means over the step's windows.
    When an episode ends it has its `regret` and `harm` too, unless `truth=False`. They count the latency,
    which passes once in each step. The regret is NaN if nothing drifted.
    If `env` has `pairs=True`, the view reads its pairs too, and the spaces stay the same.

    Args:
        env: one of ours, single or vector.
        max_move, radius, reward: see `GateView`.
        view: `"dithered"` and `"gradient"` probe for the policy; see `GateView`. `"raw"` is `RawView`.
        probes: the opposite pairs of windows in a step, or on the raw view the windows. Each window counts
            as a step of `env`, against its `max_episode_steps`.

    >>> import gymnasium
    >>> envs = PerGate(gymnasium.make_vec("SurfaceCalib-v0", 2))
    >>> envs.reset(seed=0)[0].shape  # two devices of 41 gates
    (82, 15)
    """

    def __init__(
        self,
        env: gymnasium.Env | VectorEnv,
        *,
        max_move: float = MAX_MOVE,
        radius: float = RADIUS,
        reward: str = "slope",
        view: str = "dithered",
        probes: int = 1,
    ) -> None:
        wrappers, inner = layers(env)
        if inner.probes is not None:
            raise ValueError("give probes to PerGate, and not to its env")
        for wrapper in wrappers:
            if kind(wrapper) not in TRANSPARENT:
                raise ValueError(f"PerGate needs plain rates and actions; remove {type(wrapper).__name__}")
        devices: AnyEnv = env if isinstance(env, VectorEnv) else SyncVectorEnv([partial(_itself, env)])
        self.problem = problem = inner.problem
        self.settings = ViewSettings(view, max_move, radius, reward, probes)
        pairs = np.arange(problem.num_pair_groups)
        self._view = ViewedDevices(make_view(problem, self.settings, len(pairs) > 0), devices.num_envs)
        groups = problem.detector_group
        self._unfolded = np.append(groups, groups.max() + 1 + pairs) if inner.folded else slice(None)

        # A budget pays for the reset's window only if the policy sees it, as in a ranked run.
        self._reset_options = {"timed": False} if inner.budget and not self._view.view.reads_reset else {}

        self._devices = AbsoluteAction(devices)
        self._devices.set_attr("keeps_regret", True)
        super().__init__(self._devices)
        self.autoreset_mode = devices.unwrapped.autoreset_mode
        self.metadata = {**devices.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self._view.observation_space
        self.single_action_space = self._view.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._rng = np.random.default_rng()
        self._started = False
        self._ended = np.zeros(devices.num_envs, bool)  # devices whose episode has ended
        self._stopped = np.zeros(devices.num_envs, bool)  # those that `env` will not step until a reset
        self._scores = {name: np.zeros(devices.num_envs) for name in inner.scores}  # of their last episodes
        self._spec = self._devices.spec

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        """The members: devices times gates."""
        return self._devices.num_envs * self.problem.num_gates

    @property
    def unwrapped(self) -> "PerGate":
        """Itself, since the env inside has other members."""
        return self

    @property
    def spec(self) -> EnvSpec | None:
        """That of the env inside, until `gymnasium.make_vec` sets another."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec

    def reset(self, *, seed: Seeds = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        """Start new episodes.

        Args:
            seed: one number, or one for each device.
            options: those of the env. A `reset_mask` must cover whole devices.

        Returns:
            The observations, with a row for each member, and `info`.
        """
        mask, options = split_mask(options, self.num_envs)
        devices = mask[:: self.problem.num_gates]
        if (self._members(devices) != mask).any():
            raise ValueError("reset_mask must hold all the gates of a device, or none")
        info = self._restart(devices, seed, options)
        seeds = [int(own) for own in np.ravel(np.array(seed, object)) if own is not None]
        if seeds:
            self._rng = np.random.default_rng(seeds)
        self._started = True
        return self._view.observations(), self._info(info, devices)

    def step(self, actions: ArrayLike) -> VectorStep:
        """Move every gate, and measure.

        Args:
            actions: a row for each member, from -1 to 1.

        Returns:
            Observations, rewards, terminations and truncations, each with a row for each member; and `info`.
        """
        if not self._started or (self._ended.any() and self.autoreset_mode == AutoresetMode.DISABLED):
            raise ResetNeeded("call reset before step, and for each device whose episode has ended")
        actions = validation.array("action", actions, (self.num_envs, *self._view.action_space.shape))
        restarting = self._ended  # in the mode NextStep, these take this step for their reset
        rewards = np.zeros(self.num_envs)
        truths: Truths = {}
        if not restarting.all():
            rewards, truths = self._advance(actions)
            rewards[self._members(restarting)] = 0

        ended = self._ended & ~restarting
        info = {}
        if ended.any() and truths:
            info = self._info({name: np.where(ended, own, 0) for name, own in self._scores.items()}, ended)
        if ended.any() and self.autoreset_mode == AutoresetMode.SAME_STEP:
            last = info | self._info(truths, ended)
            info = final_info(self._view.observations(), last, self._members(ended))
            restarting = ended
        if restarting.any():
            fresh = self._restart(restarting)
            truths = {key: np.where(restarting, value, truths.get(key, 0)) for key, value in fresh.items()}
        info |= self._info(truths, np.ones_like(ended))
        return self._view.observations(), rewards, np.zeros(self.num_envs, bool), self._members(ended), info

    def call(self, name: str, *args: object, **kwargs: object) -> tuple[Any, ...]:
        """Read an attribute of each device's env, or call its method once.

        Args:
            name: of the attribute or method.
            *args: of the method.
            **kwargs: likewise.

        Returns:
            The result for each member.
        """
        found = self._devices.call(name, *args, **kwargs)
        return tuple(item for item in found for _ in range(self.problem.num_gates))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of each device's env.

        Args:
            name: of the attribute.

        Returns:
            Its value for each member.
        """
        return self.call(name)

    def set_attr(self, name: str, values: object) -> None:
        """Set an attribute of each device's env.

        Args:
            name: of the attribute.
            values: one value, or a list with one for each device or for each member.
        """
        if isinstance(values, list | tuple) and len(values) == self.num_envs:
            gates = self.problem.num_gates
            if any(value is not values[index - index % gates] for index, value in enumerate(values)):
                raise ValueError(f"the gates of a device share its {name}; give one value for each device")
            values = values[::gates]
        self._devices.set_attr(name, values)

    def _advance(self, actions: np.ndarray) -> tuple[np.ndarray, Truths]:
        """Measure the view's probes. Return the rewards, and the truths as means over those windows."""
        windows: list[_Window] = []
        ended = np.zeros_like(self._ended)
        probes = self._view.propose(actions, self._rng)
        self._devices.set_attr("next_batch", [Batch(control, len(probes)) for control in self._view.control])
        for probe in probes:
            window = self._measure(probe)
            self._note_scores(window.ended & ~ended)
            if ended.any():  # an episode that ends within a step repeats its last window, and shows no slope
                window.rates[ended] = windows[-1].rates[ended]
                for key, values in window.truths.items():
                    values[ended] = windows[-1].truths[key][ended]
            ended = ended | window.ended
            windows.append(window)
        self._ended = ended
        rewards = self._view.hear(
            [window.rates for window in windows], np.array(self._devices.get_attr("shots"))
        )
        return rewards, {
            key: np.mean([each.truths[key] for each in windows], axis=0) for key in window.truths
        }

    def _measure(self, controls: np.ndarray) -> _Window:
        if self._stopped.any():
            self._devices.reset(options={"reset_mask": self._stopped})
        rates, _, terminated, truncated, info = self._devices.step(controls)
        rates = rates.astype(np.float64)
        ended = terminated | truncated
        truths = _truths(info)
        self._stopped = ended & (self.autoreset_mode != AutoresetMode.SAME_STEP)
        for index in np.flatnonzero(ended & ~self._stopped):
            rates[index] = info["final_obs"][index]
            for key, values in truths.items():
                values[index] = info["final_info"][key][index]
        return _Window(rates[:, self._unfolded], ended, truths)

    def _note_scores(self, ended: np.ndarray) -> None:
        if ended.any():
            was_reset = self.autoreset_mode == AutoresetMode.SAME_STEP
            found = self._devices.get_attr("final_scores" if was_reset else "scores")
            for name, values in self._scores.items():
                values[ended] = [found[index][name] for index in np.flatnonzero(ended)]

    def _restart(self, devices: np.ndarray, seed: Seeds = None, options: Info | None = None) -> Truths:
        mask = {} if devices.all() else {"reset_mask": devices}
        options = {**self._reset_options, **(options or {}), **mask}
        rates, info = self._devices.reset(seed=seed, options=options)  # type: ignore[arg-type]
        controls = np.array(self._devices.get_attr("control"))
        self._view.restart(devices, controls, rates.astype(np.float64)[:, self._unfolded])
        self._ended = self._ended & ~devices
        self._stopped = self._stopped & ~devices
        return _truths(info)

    def _members(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.problem.num_gates)

    def _info(self, truths: Truths, devices: np.ndarray) -> Info:
        info = {key: self._members(values * devices) for key, values in truths.items()}
        return info | {f"_{key}": self._members(devices) for key in info}


def _itself(env: AnyEnv) -> AnyEnv:
    """A vector env keeps what built its members, and a lambda could not be pickled."""
    return env


def _truths(info: Info) -> Truths:
    return {key: info[key] for key in _TRUTHS if key in info}
