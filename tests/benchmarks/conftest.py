import random
import runpy
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from selfcal_benchmarks import run


@pytest.fixture(autouse=True)
def repeatable_fresh_seeds(monkeypatch):
    """`verify` may fail an honest agent once in a thousand times, which a test must not."""
    monkeypatch.setattr("secrets.randbits", random.Random(0).getrandbits)


@pytest.fixture
def write_suite(root, tmp_path, monkeypatch):
    """Work in a folder that holds `strangers.py`; write a small suite there and return its name."""
    shutil.copy(root / "tests" / "data" / "strangers.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def write(agents='["fixed", "model-based"]', seeds=2, extra=""):
        (tmp_path / "mine.toml").write_text(
            f"seeds = {list(range(seeds))}\nbudget = 30_000\nagents = {agents}\n{extra}\n"
            '[[tasks]]\nenv = "SurfaceCalib-v0"\nargs = { distance = 3 }\n'
        )
        return "mine.toml"

    return write


@pytest.fixture
def write_agent(write_suite):
    """Write a module with an agent `A` that holds all controls at `offset`, an expression."""

    def write(path, offset, head=""):
        Path(path).parent.mkdir(exist_ok=True)
        Path(path).write_text(
            f"import numpy as np\n{head}\n"
            "class A:\n"
            "    shots = 10_000\n"
            "    def __init__(self, problem, seed):\n"
            f"        self.control = np.full(problem.num_controls, {offset})\n"
            "    def ask(self): return self.control[None]\n"
            "    def tell(self, rates): pass\n"
            "    def recommend(self): return self.control\n"
        )
        return f"{path}:A"

    return write


@pytest.fixture
def regret_at():
    """What a direct run gives on the first seed of that suite, with all controls at an offset."""

    def regret(offset):
        env = {"distance": 3, "device_seed": None}
        result = run(
            "SurfaceCalib-v0", "strangers:Still", env=env, settings={"offset": offset}, budget=30_000
        )
        return pytest.approx(result.scores["regret"])

    return regret


@pytest.fixture
def wait_for():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                pytest.fail("gave up waiting")
            time.sleep(0.05)

    return wait


@pytest.fixture
def start():
    """Start `python -m ...`, and kill it when the test ends."""
    processes = []

    def spawn(*arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        # A test run in the background ignores Ctrl-C, and its children would inherit that.
        listening = ["env", "--default-signal=INT"]
        processes.append(subprocess.Popen([*listening, sys.executable, "-m", *arguments], **quiet))
        return processes[-1]

    yield spawn
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on PATH")
    browser = runpy.run_path(str(Path(__file__).parents[1] / "data/browser.py"))["Browser"](
        program, tmp_path_factory.mktemp("profile")
    )
    yield browser
    browser.close()
