"""The gate view as a Gymnasium vector env."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from .. import validation
from ..envs.vector import final_info, split_mask
from ..envs.wrapper_stack import TRANSPARENT, kind, layers
from ..gates.model import MAX_MOVE, RADIUS
from ..gates.raw import view_settings
from ..wrappers.vector import AbsoluteAction
from .gate_view import GateView
from .raw_view import RawView

_TRUTHS = ("true_rate", "oracle_rate")


class PerGate(VectorWrapper):
    """One member for each gate of each device in `env`, a single or a vector env.

    Member `d * problem.num_gates + g` is gate g of device d. A device's gates end and restart together,
    in the autoreset mode of `env`. `info` holds the device's figures, as means over the step's windows.
    When an episode ends it has that episode's `regret` too, unless `truth=False`; NaN if nothing drifted.
    If `env` has `pairs=True`, the view reads its pairs too, and the spaces stay the same.

    Args:
        env: one of ours, single or vector.
        max_move, radius, reward: see `GateView`.
        view: `"dithered"` has the spaces and the reward of `GateView`. It probes for the policy, with two
            steps of `env` in each of its own, so episodes are half as long. `"raw"` has those of `RawView`.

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
    ) -> None:
        wrappers, inner = layers(env)
        for wrapper in wrappers:
            if kind(wrapper) not in TRANSPARENT:
                raise ValueError(f"PerGate needs plain rates and actions; remove {type(wrapper).__name__}")
        devices: Any = env if isinstance(env, VectorEnv) else SyncVectorEnv([lambda: env])
        self.problem, self.settings = inner.problem, view_settings(view, max_move, radius, reward)
        groups, pairs = self.problem.detector_group, np.arange(self.problem.num_pair_groups)
        shared: dict[str, Any] = {
            "devices": devices.num_envs,
            "max_move": max_move,
            "pairs": bool(len(pairs)),
        }
        self._view = (
            RawView(self.problem, **shared)
            if view == "raw"
            else GateView(self.problem, **shared, radius=radius, reward=reward)
        )
        self._columns = np.append(groups, groups.max() + 1 + pairs) if inner.folded else slice(None)
        self._devices = AbsoluteAction(devices)
        self._devices.set_attr("keeps_regret", True)
        super().__init__(self._devices)
        self.autoreset_mode = devices.unwrapped.autoreset_mode
        self.metadata = {**devices.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self._view.observation_space
        self.single_action_space = self._view.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._rng, self._started = np.random.default_rng(), False
        # Devices whose episode has ended, and those of them that `env` will not step until a reset.
        self._ended, self._spent = np.zeros((2, devices.num_envs), bool)
        self._regrets = np.zeros(devices.num_envs)  # of each device's last episode

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        """The members: devices times gates."""
        return self._devices.num_envs * self.problem.num_gates

    @property
    def unwrapped(self) -> "PerGate":
        """Itself, since the env inside has other members."""
        return self

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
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
        seeds = [int(own) for own in np.ravel(seed) if own is not None]
        if seeds:
            self._rng = np.random.default_rng(seeds)
        self._started = True
        return self._view.observations(), self._info(info, devices)

    def step(self, actions: Any) -> Any:
        """Move every gate, and measure.

        Args:
            actions: a row for each member, from -1 to 1.

        Returns:
            Observations, rewards, terminations and truncations, each with a row for each member; and `info`.
        """
        if not self._started or (self._ended.any() and self.autoreset_mode == AutoresetMode.DISABLED):
            raise ResetNeeded("call reset before step, and for each device whose episode has ended")
        actions = validation.array("action", actions, (self.num_envs, *self._view.action_space.shape))
        waiting, every = self._ended, np.ones_like(self._ended)
        rewards, truths = np.zeros(self.num_envs), dict[str, np.ndarray]()
        if not waiting.all():
            rewards, truths = self._advance(actions)
            rewards[self._members(waiting)] = 0
        ended, info = self._ended & ~waiting, {}
        if ended.any() and truths:
            info = self._info({"regret": np.where(ended, self._regrets, 0)}, ended)
        if ended.any() and self.autoreset_mode == AutoresetMode.SAME_STEP:
            last = info | self._info(truths, ended)
            info = final_info(self._view.observations(), last, self._members(ended))
            waiting = ended
        if waiting.any():
            fresh = self._restart(waiting)
            truths = {key: np.where(waiting, value, truths.get(key, 0)) for key, value in fresh.items()}
        terminated = np.zeros(self.num_envs, bool)
        info |= self._info(truths, every)
        return self._view.observations(), rewards, terminated, self._members(ended), info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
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

    def set_attr(self, name: str, values: Any) -> None:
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

    def _advance(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        if isinstance(self._view, RawView):
            rates, self._ended, truths = self._measure(self._view.move(actions))
            self._note_regrets(self._ended)
            return self._view.update(rates), truths
        first, second = self._view.probes(actions, self._rng)
        plus, cut, before = self._measure(first)
        self._note_regrets(cut)
        minus, ended, after = self._measure(second)
        self._note_regrets(ended & ~cut)
        minus[cut] = plus[cut]  # an episode of an odd length ends between the two, and shows no slope
        self._ended = cut | ended
        truths = {key: np.where(cut, before[key], (before[key] + after[key]) / 2) for key in before}
        return self._view.update(plus, minus, np.array(self._devices.get_attr("shots"))), truths

    def _measure(self, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        if self._spent.any():
            self._devices.reset(options={"reset_mask": self._spent})
        rates, _, terminated, truncated, info = self._devices.step(controls)
        rates, ended, truths = rates.astype(np.float64), terminated | truncated, _truths(info)
        self._spent = ended & (self.autoreset_mode != AutoresetMode.SAME_STEP)
        for index in np.flatnonzero(ended & ~self._spent):
            rates[index] = info["final_obs"][index]
            for key, values in truths.items():
                values[index] = info["final_info"][key][index]
        return rates[:, self._columns], ended, truths

    def _note_regrets(self, ended: np.ndarray) -> None:
        if ended.any():
            name = "final_regret" if self.autoreset_mode == AutoresetMode.SAME_STEP else "regret"
            self._regrets = np.where(ended, self._devices.get_attr(name), self._regrets)

    def _restart(self, devices: np.ndarray, seed: Any = None, options: Any = None) -> dict[str, np.ndarray]:
        mask = {} if devices.all() else {"reset_mask": devices}
        rates, info = self._devices.reset(seed=seed, options={**(options or {}), **mask})
        controls = np.array(self._devices.get_attr("control"))
        if isinstance(self._view, RawView):
            self._view.reset(devices, controls, rates.astype(np.float64)[:, self._columns])
        else:
            self._view.reset(devices, controls)
        self._ended, self._spent = self._ended & ~devices, self._spent & ~devices
        return _truths(info)

    def _members(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.problem.num_gates)

    def _info(self, truths: dict[str, np.ndarray], devices: np.ndarray) -> dict[str, Any]:
        info = {key: self._members(values * devices) for key, values in truths.items()}
        return info | {f"_{key}": self._members(devices) for key in info}


def _truths(info: dict[str, Any]) -> dict[str, np.ndarray]:
    return {key: info[key] for key in _TRUTHS if key in info}
