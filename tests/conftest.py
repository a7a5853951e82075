import os

# Two test processes share two cores; more threads would only fight.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"):
    os.environ.setdefault(name, "1")
os.environ["MPLBACKEND"] = "agg"

import functools  # noqa: E402
import importlib.util  # noqa: E402
import random  # noqa: E402
import re  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import textwrap  # noqa: E402
from pathlib import Path  # noqa: E402

import gymnasium  # noqa: E402
import numpy as np  # noqa: E402
import pytest  # noqa: E402
import stim  # noqa: E402
from hypothesis import settings  # noqa: E402

import selfcal_gym  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


NO_TORCH = re.compile(
    r"No module named '(torch|stable_baselines3|sb3_contrib)|stable_baselines3 is not installed"
)


def skipped_without_torch(report):
    """`make test-newest` installs no torch, so there a test that fails for want of it is skipped."""
    if report.failed and importlib.util.find_spec("torch") is None and NO_TORCH.search(report.longreprtext):
        report.outcome, report.longrepr = "skipped", (str(report.fspath), 0, "Skipped: it needs torch")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return skipped_without_torch((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return skipped_without_torch((yield))


@pytest.fixture(autouse=True)
def repeatable_entropy(request, monkeypatch):
    """Unseeded NumPy generators still differ from each other, but are the same in every run of a test."""
    monkeypatch.setattr(np.random.bit_generator, "randbits", random.Random(request.node.nodeid).getrandbits)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared(root):
    """Public circuits and reference values, which live beside the checkout."""
    if not (root.parent / "shared").is_dir():
        pytest.skip("there is no shared folder beside the checkout")
    return root.parent / "shared"


@pytest.fixture(scope="session")
def repetition_code():
    return stim.Circuit.generated(
        "repetition_code:memory",
        distance=3,
        rounds=3,
        after_clifford_depolarization=0.005,
        before_measure_flip_probability=0.005,
    )


@pytest.fixture(params=selfcal_gym.ENV_IDS)
def env_spec(request, repetition_code):
    """Each env's id, with arguments that keep it small, and still but for its drift."""
    small = {"BBCalib-v0": {"rounds": 2}, "StimCalib-v0": {"circuit": repetition_code}}
    small["TransmonCalib-v0"] = {"tls": 0}
    return request.param, small.get(request.param, {})


@pytest.fixture
def make_env(env_spec):
    return functools.partial(gymnasium.make, env_spec[0], **env_spec[1])


@pytest.fixture
def python(tmp_path):
    """Run a script in a new interpreter, and return what it prints."""

    def run(script, *arguments):
        (tmp_path / "script.py").write_text(textwrap.dedent(script))
        done = subprocess.run(
            [sys.executable, "script.py", *arguments],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=600,  # against a hang; a whole training may take 300 s
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def selfcal(tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder. It must exit with `code` and never crash."""
    from typer.testing import CliRunner

    from selfcal_benchmarks.cli import app

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(*arguments, code=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture(scope="session")
def rates_of():
    """Each detector's rate, by Stim's own error model of a circuit."""

    def rates(circuit):
        contrast = np.ones(circuit.num_detectors)
        for error in circuit.detector_error_model().flattened():
            if error.type == "error":
                flipped = [target.val for target in error.targets_copy() if target.is_relative_detector_id()]
                contrast[flipped] *= 1 - 2 * error.args_copy()[0]
        return (1 - contrast) / 2

    return rates
