"""Turn a function that builds a `Device` into an env, and find an env by its id."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Iterable
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec, load_env_creator

from .. import validation
from ..device import Device
from ..drift.families import DriftSpec
from ..tasks import TASKS, unknown_task
from .base import CalibEnv

EPISODE_STEPS = 1000


class DeviceEnv(CalibEnv):
    """The env around `make_device(drift=..., **arguments)`, which is a function or its `module:name`."""

    def __init__(
        self,
        make_device: Callable[..., Device] | str,
        *,
        shots: int = 2000,
        action_scale: float = 0.05,
        render_mode: str | None = None,
        truth: bool = True,
        probes: int | None = None,
        budget: int | None = None,
        **arguments: Any,
    ) -> None:
        build = pkgutil.resolve_name(make_device) if isinstance(make_device, str) else make_device
        signature = signature_for(build)
        check_keywords(self, arguments, signature)
        device = build(**{"drift": signature.parameters["drift"].default, **arguments})
        if not isinstance(device, Device):
            raise ValueError(f"make_device must return a selfcal_gym.Device, got {device!r:.80}")
        super().__init__(device, shots, action_scale, render_mode, truth, probes, budget)


def check_keywords(env: CalibEnv, keywords: Iterable[str], signature: inspect.Signature) -> None:
    """Raise Python's own `TypeError`, whose wording TorchRL looks for, and say which keyword was meant."""
    try:
        validation.keywords("keyword argument", keywords, signature)
    except ValueError as error:
        cause = str(error).replace("unknown", "got an unexpected", 1)
        if "argument 'endless'" in cause:
            cause = f"{cause.partition('.')[0]}. Only SurfaceCalib-v0 and TransmonCalib-v0 can be endless"
        raise TypeError(f"{type(env).__name__}.__init__() {cause}") from None


def signature_for(make_device: Callable[..., Device]) -> inspect.Signature:
    """The keywords of the env: the device's own, and those that all envs share."""
    own = inspect.signature(make_device).parameters
    shared = list(inspect.signature(DeviceEnv).parameters.values())[1:-1]
    if clashes := [each.name for each in shared if each.name in own]:
        raise ValueError(f"{', '.join(clashes)} belongs to the env, so make_device cannot take it")
    named = {name: p.replace(kind=p.KEYWORD_ONLY) for name, p in own.items() if "VAR" not in p.kind.name}
    if "drift" not in named or named["drift"].default is inspect.Parameter.empty:
        named["drift"] = shared[0].replace(name="drift", default="step", annotation=DriftSpec)
    others = [p for p in own.values() if p.kind is p.VAR_KEYWORD]
    return inspect.Signature([*named.values(), *shared, *others])


def register(env_id: str, make_device: Callable[..., Device]) -> None:
    """Give a device of your own an env id, which then works wherever the built-in ones do.

    Args:
        env_id: such as `"Mine-v0"`. Commands and suites name it as `module:Mine-v0`, after the module that
            makes this call. Registering it again replaces it.
        make_device: called as `make_device(drift=..., **arguments)`, with those arguments of
            `gymnasium.make` that are not the env's own, as `shots` and `probes` are.

    >>> def small(drift):
    ...     return gymnasium.make("SurfaceCalib-v0", distance=2, drift=drift).unwrapped.device
    >>> register("Small-v0", small)
    >>> gymnasium.make("Small-v0", shots=500).reset(seed=0)[0].shape
    (11,)
    >>> _ = gymnasium.registry.pop("Small-v0")
    """
    if not (isinstance(env_id, str) and ":" not in env_id and callable(make_device)):
        given = f"{env_id!r}, {make_device!r}"
        raise ValueError(f"register takes an id like 'Mine-v0' and a function, got {given}")
    signature_for(make_device)
    try:
        inspect.signature(make_device).bind_partial(drift="step")
    except TypeError:
        raise ValueError("make_device must take the keyword drift, and pass it to its Device") from None
    entry_point = f"{__name__}:DeviceEnv"
    if env_id in gymnasium.registry and gymnasium.registry[env_id].entry_point != entry_point:
        raise ValueError(f"the id {env_id!r} is taken by another env; choose your own")
    gymnasium.registry.pop(env_id, None)
    vector = f"{__package__}.vector:of_device"
    arguments = {"make_device": make_device}
    gymnasium.register(
        env_id, entry_point, vector_entry_point=vector, max_episode_steps=EPISODE_STEPS, kwargs=arguments
    )


def find_spec(env_id: object, load: Callable[[str], object] = importlib.import_module) -> EnvSpec:
    """The spec of `Id` or `module:Id`; `load` imports the module."""
    module, _, name = env_id.rpartition(":") if isinstance(env_id, str) else ("", "", env_id)
    try:
        if module:
            load(module)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load env {env_id!r}: {type(error).__name__}: {error}") from error
    if isinstance(name, str) and name in gymnasium.registry:
        return gymnasium.registry[name]
    if str(name).startswith("selfcal/"):
        raise ValueError(unknown_task(str(name)))
    ours = [k for k, spec in gymnasium.registry.items() if str(spec.entry_point).startswith("selfcal_gym")]
    ours = [each for each in ours if each not in TASKS]
    return gymnasium.registry[validation.choice("env", name, ours, "module:Id for a device of your own")]


def creator_of(spec: EnvSpec) -> Callable[..., Any]:
    """The class or function that `gymnasium.make` calls."""
    assert spec.entry_point is not None
    return load_env_creator(spec.entry_point) if isinstance(spec.entry_point, str) else spec.entry_point


def env_factory(spec: EnvSpec) -> Callable[..., CalibEnv]:
    """What builds the bare env from keywords. Its signature lists them."""
    creator = creator_of(spec)
    if inspect.isclass(creator) and not issubclass(creator, CalibEnv):
        raise ValueError(f"unknown env {spec.id!r}: it has no Device; give one to selfcal_gym.register")
    factory: Any = functools.partial(creator, **spec.kwargs) if spec.kwargs else creator
    if creator is DeviceEnv:
        factory.__signature__ = signature_for(spec.kwargs["make_device"])
    return factory
