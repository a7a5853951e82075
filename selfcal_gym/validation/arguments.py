"""Argument checks whose `ValueError` names the value and the valid choices."""

import difflib
import importlib.util
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from typing import TypeGuard, TypeVar

import numpy as np

T = TypeVar("T")


def _is_finite(value: object) -> TypeGuard[float]:
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):  # the last is slow
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def integer(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    """Check a whole number. Whole floats such as 2e6 pass.

    Args:
        name: what to call the value in the message of a `ValueError`.
        value: as the user gave it.
        low, high: its bounds, which it may equal.

    Returns:
        It as an int.
    """
    if type(value) is int and low <= value <= high < math.inf:  # the usual case, and quick to tell
        return value
    if not (_is_finite(value) and value == int(value) and low <= value <= high):
        valid = f"of at least {low}" if high == math.inf else f"from {low} to {int(high):,}"
        raise ValueError(f"{name} must be a whole number {valid}, got {value!r}")
    return int(value)


def number(name: str, value: object, low: float | None = None, high: float = math.inf) -> float:
    """Check a finite number.

    Args:
        name: what to call the value in the message of a `ValueError`.
        value: as the user gave it.
        low, high: its bounds, which it may equal. Without `low` it must be above 0.

    Returns:
        It as a float.
    """
    if not (_is_finite(value) and (value > 0 if low is None else value >= low) and value <= high):
        valid = "above 0" if low is None else f"of at least {low:g}"
        valid += "" if high == math.inf else f" and at most {high:g}"
        raise ValueError(f"{name} must be a finite number {valid}, got {value!r}")
    return float(value)


def choice(name: str, value: object, choices: Iterable[T], other: str = "") -> T:
    """Check that a value is one of several. The message names the nearest one.

    Args:
        name: what to call the value in the message of a `ValueError`.
        value: as the user gave it.
        choices: what it may be.
        other: any further form that is valid, in words.

    Returns:
        The choice that equals it.
    """
    valid = list(choices)
    if not isinstance(value, np.ndarray) and value in valid:
        return next(item for item in valid if item == value)
    names = [str(item) for item in valid]
    nearest = difflib.get_close_matches(value, names, 1, 0.5) if isinstance(value, str) else []
    hint = f" Did you mean {nearest[0]!r}?" if nearest and nearest[0] != value else ""
    listed = (", ".join(names) or "none") + (other and f", or {other}")
    raise ValueError(f"unknown {name} {value!r}.{hint} Valid choices: {listed}")


def keywords(
    name: str, given: Iterable[str], function: Callable[..., object] | inspect.Signature, skip: int = 0
) -> None:
    """Check that a function takes some keywords.

    Args:
        name: what to call a keyword in the message of a `ValueError`.
        given: the keywords.
        function: or its signature.
        skip: how many of its first arguments do not count.
    """
    signature = function if isinstance(function, inspect.Signature) else inspect.signature(function)
    parameters = list(signature.parameters.values())
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        for key in given:
            choice(name, key, [parameter.name for parameter in parameters[skip:]])


def unmasked(name: str, value: T) -> T:
    """Return `value`, unless it or one of its rows has masked entries, which NumPy would take as data."""
    if type(value) is not np.ndarray:
        rows = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(row, np.ma.MaskedArray) and np.ma.is_masked(row) for row in rows):
            raise ValueError(
                f"{name} has masked entries, which cannot be left out here; drop their rows, or fill them"
            )
    return value


def array(name: str, value: object, *shapes: tuple[int | None, ...]) -> np.ndarray:
    """Check an array of finite numbers.

    Args:
        name: what to call the value in the message of a `ValueError`.
        value: as the user gave it.
        *shapes: those that it may have; `None` is any length above 0.

    Returns:
        It as float64, which may share memory with `value`.
    """
    unmasked(name, value)
    try:
        result = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if result.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be an array of real numbers, got {value!r:.80}")
    if result.shape not in shapes and not any(_fits(result.shape, shape) for shape in shapes):
        valid = " or ".join(str(shape).replace("None", "any") for shape in shapes)
        raise ValueError(f"{name} must have shape {valid}, got {result.shape}")
    finite = np.isfinite(result)
    if np.count_nonzero(finite) < finite.size:  # faster than `all`
        where = [int(index) for index in np.argwhere(~finite)[0]]
        raise ValueError(f"{name} must be finite, got {result[tuple(where)]} at index {where}")
    return result.astype(np.float64, copy=False)


def rates(value: object, shape: tuple[int, ...], name: str = "rates") -> np.ndarray:
    """Check the rates that an agent is told, which must be from 0 to 1.

    Args:
        value: as the user gave it.
        shape: the one that it must have.
        name: what to call it in the message of a `ValueError`.

    Returns:
        It as float64.
    """
    result = array(name, value, shape)
    if result.min() < 0 or result.max() > 1:
        raise ValueError(f"{name} must be from 0 to 1, got {result.min():g} to {result.max():g}")
    return result


def installed(module: str, extra: str) -> None:
    """Raise `ImportError` if an optional library is absent.

    Args:
        module: its import name.
        extra: the project's extra that provides it, for the message.
    """
    if importlib.util.find_spec(module) is None:
        command = f'pip install ".[{extra}]"'
        raise ImportError(f"{module} is not installed; in the project's folder run: {command}")


def _fits(shape: tuple[int, ...], pattern: tuple[int | None, ...]) -> bool:
    sizes = zip(shape, pattern, strict=False)
    return len(shape) == len(pattern) and all(n > 0 if wanted is None else n == wanted for n, wanted in sizes)
