"""The envs as pure JAX functions, whose `step` has five results, as gymnax's had before 1.0.

>>> import jax
>>> env, params = make("SurfaceCalib-v0", distance=3)
>>> observation, state = env.reset(jax.random.key(0), params)
>>> action = env.action_space(params).sample(jax.random.key(1))
>>> observation, state, reward, done, info = env.step(jax.random.key(2), state, action, params)
>>> observation.shape
(16,)
"""

from typing import TYPE_CHECKING

from .. import validation
from .env import Env, Params, State, make
from .per_gate import PerGate

if TYPE_CHECKING:
    from .gymnax import GymnaxEnv

__all__ = ["Env", "Params", "PerGate", "State", "make", "to_gymnax"]


def to_gymnax(env: Env | PerGate) -> "GymnaxEnv":
    """Adapt an env for gymnax's wrappers. It needs the extra `gymnax`.

    Args:
        env: from `make`, or a `PerGate` over that.

    Returns:
        An `Environment` of gymnax 1.0 or later, whose `step` has six results.
    """
    validation.installed("gymnax", "gymnax")
    from .gymnax import GymnaxEnv

    return GymnaxEnv(env)
