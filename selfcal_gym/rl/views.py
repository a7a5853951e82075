"""A view of some devices on NumPy, with its state. Training and trained agents both use this code."""

from collections.abc import Iterable, Sequence

import numpy as np
from gymnasium.spaces import Box

from ..gates.raw import kinds_of
from ..gates.view import MAX_MOVE, RADIUS, View, ViewSettings, make_view
from ..problem import Problem, fold_rates


class ViewedDevices:
    """Holds the state of any `View`. Arrays have a row for each gate of each device."""

    def __init__(self, view: View, devices: int = 1) -> None:
        self.view = view
        self.problem = problem = view.problem
        self.observation_space = Box(view.low, view.high)
        self.action_space = Box(-1, 1, (view.layout.action_size(problem.params_per_gate),), np.float32)
        self._state = view.start(np.zeros((devices, problem.num_controls)))

    @property
    def control(self) -> np.ndarray:
        """Where the gates have moved to: (devices, controls)."""
        return self._state.control.reshape(-1, self.problem.num_controls).copy()

    def observations(self) -> np.ndarray:
        """(devices * gates, columns)."""
        return self.view.observations(self._state).reshape(-1, len(self.view.low))

    def restart(self, devices: np.ndarray, controls: np.ndarray, rates: np.ndarray | None = None) -> None:
        """Start the devices in this mask afresh, at these controls and with the rates that they gave."""
        fresh = self.view.start(controls, None if rates is None else fold_rates(self.problem, rates))
        parts = (np.where(devices, new.T, old.T).T for new, old in zip(fresh, self._state, strict=True))
        self._state = type(fresh)(*parts)

    def propose(self, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Move the gates, and return the probes to measure: (windows, devices, controls)."""

        def draw_signs(shape: tuple[int, ...]) -> np.ndarray:
            return 2.0 * rng.integers(2, size=shape, dtype=np.int8) - 1

        actions = actions.reshape(-1, self.problem.num_gates, *self.action_space.shape)
        self._state, probes = self.view.propose(self._state, actions, draw_signs)
        return probes

    def hear(self, rates: Iterable[np.ndarray], shots: np.ndarray | int) -> np.ndarray:
        """Take each probe's rates, (devices, detectors), with any pairs, and return the rewards."""
        folded = [fold_rates(self.problem, window) for window in rates]
        self._state, rewards = self.view.update(self._state, folded, shots)
        return rewards.ravel()


class GateView(ViewedDevices):
    """Each step moves every gate, then probes `control + radius * s` and `control - radius * s`.

    The signs s are fresh for each control and step. A gate's *slope* is how much worse the first probe
    was for it, over the running root mean square of that. A gate sees and moves each of its P controls
    along that control's last sign, so a policy need not learn that the two directions are alike.

    | observation | |
    |---|---|
    | 1 | the slope |
    | P, P | for each control, running means of slope times sign, over 3 and 10 steps; noise has variance 1 |
    | 1 | the log of how far its detectors' response exceeds shot noise |
    | 1, 1 | how far the slower means exceed noise, in this gate and over the device |
    | 1 | the log of the last radius, over `radius` |

    | action | |
    |---|---|
    | P | the move of each control, in units of `max_move` |
    | 1 | a: the probes' radius is `radius * 2**a` |

    With r = 2**a, the reward is `-(move . next slope times signs) / sqrt(r)`, the measured fall in the gate's
    error, less `0.1 |move|^2`, less `0.1 (r^2 - 1 - 2 ln r)`: a probe's harm, net of what it teaches.
    So a wide probe pays while a gate is far off. A gate that no detector sees is neither probed nor moved.

    That is `reward="slope"`, which trains fast, but whose return does not order policies as regret does. With
    `reward="rate"` each gate pays its share of its detectors' rates over both probes. The mean over gates is
    then the env's own reward, but for detectors that no gate moves.

    With `PerGate(env, probes=k)` a step has k such pairs. The slope and the signs above are those of the
    last. The running means and the reward take the sum over all, divided by sqrt(k).

    `PerGate(env, view="gradient")` is for a policy that keeps a past of its own, and so needs directions that
    stay. A gate's first 2P numbers are then its slope times its signs, and its controls. The last four are as
    above, and it moves each control in that control's own direction.

    Args:
        problem: of each device.
        devices: how many are viewed at once.
        max_move, radius: in units of the control.
        reward: `"slope"` or `"rate"`.
        pairs: whether it reads pairs of detectors too.

    Attributes:
        control: (devices, controls), the centre of the probes.
        observations(): (devices * gates, 2P + 5).
    """

    def __init__(
        self,
        problem: Problem,
        devices: int = 1,
        *,
        max_move: float = MAX_MOVE,
        radius: float = RADIUS,
        reward: str = "slope",
        pairs: bool = False,
    ) -> None:
        super().__init__(
            make_view(problem, ViewSettings("dithered", max_move, radius, reward), pairs), devices
        )
        self.pairs = pairs

    def reset(self, devices: np.ndarray, controls: np.ndarray) -> None:
        """Start some devices afresh.

        Args:
            devices: (devices,), a mask of them.
            controls: (devices, controls), where they start.
        """
        self.restart(devices, controls)

    def probes(self, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Move the gates, and choose the next two probes.

        Args:
            actions: (devices * gates, P + 1).
            rng: draws the dither's signs.

        Returns:
            (2, devices, controls).
        """
        return self.propose(actions, rng)

    def update(self, plus: np.ndarray, minus: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """Take what the two probes measured.

        Args:
            plus, minus: each probe's rates, (devices, detectors). With `pairs`, each row may go on with the
                pair groups' rates, which then enter the slopes.
            shots: (devices,), of each probe.

        Returns:
            The rewards: (devices * gates,).
        """
        return self.hear([plus, minus], shots)


class RawView(ViewedDevices):
    """Each step moves every gate and measures one window there. The policy must probe for itself.

    | observation | |
    |---|---|
    | K | 1 for the gate's kind among `kinds`, and 0 for the others |
    | P | its controls |
    | P | its last move, in units of `max_move` |
    | 1 | its level, in percent: the error of this gate that would explain all of it |

    The action is the move of each of its P controls, in units of `max_move`.

    With `PerGate(env, view="raw", probes=k)` a step has k windows, of which the first is at the control. The
    action goes on with the others' offsets from it. The observation has those after the move, and k levels.

    A gate's *level* is the part of the mean rate that it can move, and its reward is minus that. So a change
    in its own controls changes its expected reward by as much as the env's, but for crosstalk.

    Args:
        problem: whose gates it shows.
        devices: how many it follows at once.
        max_move: the most that one step moves a control.
        pairs: whether levels use pairs, which take most of the other gates' errors out of them.
        kinds: by default those of `problem.gate_kind`, or one for all where gates have no kinds.

    Attributes:
        control: (devices, controls).
        observations(): (devices * gates, K + 2P + 1).
    """

    def __init__(
        self,
        problem: Problem,
        devices: int = 1,
        *,
        max_move: float = MAX_MOVE,
        pairs: bool = False,
        kinds: Sequence[str] | None = None,
    ) -> None:
        self.kinds = kinds_of(problem) if kinds is None else tuple(kinds)
        super().__init__(make_view(problem, ViewSettings("raw", max_move, kinds=self.kinds), pairs), devices)
        self.pairs = pairs

    def reset(self, devices: np.ndarray, controls: np.ndarray, rates: np.ndarray) -> None:
        """Start some devices afresh.

        Args:
            devices: (devices,), a mask of them.
            controls, rates: (devices, controls) and (devices, detectors): where they start, and what was
                measured there.
        """
        self.restart(devices, controls, rates)

    def move(self, actions: np.ndarray) -> np.ndarray:
        """Move the gates.

        Args:
            actions: (devices * gates, P), in units of `max_move`.

        Returns:
            The new controls: (devices, controls).
        """
        self.propose(actions, np.random.default_rng(0))  # this view draws nothing
        return self.control

    def update(self, rates: np.ndarray) -> np.ndarray:
        """Take what was measured at those controls.

        Args:
            rates: (devices, detectors). With `pairs`, each row may go on with the pair groups' rates.

        Returns:
            The rewards: (devices * gates,).
        """
        return self.hear([rates], 1)  # nor does it need the shots
