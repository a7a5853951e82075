"""What a pool and its workers say to each other, one line of JSON at a time.

A worker first says `Started`. It is then sent a `Job`, and answers with `Scored` or `Unavailable`.
"""

import json

import msgspec
from msgspec import Struct

from ..results.records import Outcome


class Started(Struct, tag=True):
    versions: dict[str, str]


class Scored(Struct, tag=True):
    """Unless it is `final`, the worker goes on to decode, and this stands only if the worker is then lost."""

    outcome: Outcome
    final: bool = True


class Unavailable(Struct, tag=True):
    """This machine cannot make the run, and the agent is not to blame."""

    reason: str


Reply = Started | Scored | Unavailable


def as_line(message: Struct) -> str:
    return json.dumps(msgspec.to_builtins(message)) + "\n"


def reply_in(line: str) -> Reply:
    return msgspec.convert(json.loads(line), Reply)
