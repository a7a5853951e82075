"""Agents that misbehave, as a stranger's might."""

import ctypes
import os
import subprocess
import time
from pathlib import Path

import numpy as np


class Still:
    shots = 10_000

    def __init__(self, problem, seed, offset=0.0):
        self.control = np.full(problem.num_controls, offset)

    def ask(self):
        print("chatter on standard output")
        return self.control[None]

    def tell(self, rates):
        pass

    def recommend(self):
        return self.control


class Raises(Still):
    def tell(self, rates):
        raise KeyError("<script>oops</script>")


class NotANumber(Still):
    def ask(self):
        return self.control[None] * np.nan


class Hangs(Still):
    def ask(self):
        time.sleep(1000)


class Dies(Still):
    def ask(self):
        os._exit(3)


class Greedy(Still):
    shots = 10**9


class Slow(Still):
    """Notes each start in `started.txt`."""

    def __init__(self, problem, seed):
        super().__init__(problem, seed)
        with open("started.txt", "a") as file:
            print(seed, file=file)
        time.sleep(0.3)


class Waits(Slow):
    """The first run ends only once a second has started."""

    def ask(self):
        while len(Path("started.txt").read_text().split()) < 2:
            time.sleep(0.05)
        return super().ask()


class Flaky(Still):
    fingerprint = "1"

    def tell(self, rates):
        if os.path.exists("broken"):
            raise ValueError("the cable is loose")


class Spawns(Still):
    """Starts a child, and an orphan in a session of its own; then hangs, holding the interpreter."""

    def ask(self):
        child = subprocess.Popen(["sleep", "100"])
        orphan = subprocess.check_output("sleep 100 >/dev/null & echo $!", shell=True, start_new_session=True)
        Path("pids").write_text(f"{os.getpid()} {child.pid} {int(orphan)}")
        os.rename("pids", "pids.txt")
        ctypes.PyDLL(None).sleep(100)
