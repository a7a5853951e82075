"""An interrupt or a kill at any moment leaves a loop that can go on."""

import copy
import os
import sys

import pytest

from selfcal_agents import ModelBased
from selfcal_benchmarks.studies.lab.repetition_chip import RepetitionChip
from selfcal_benchmarks.studies.lab.steering import steer
from selfcal_gym.lab import Calibrator

pytestmark = pytest.mark.filterwarnings("ignore:after .* shots")


def interrupted(call, after):
    """Raise KeyboardInterrupt before that many lines of the project have run. Return how many did."""
    lines = 0

    def trace(frame, event, argument):
        nonlocal lines
        lines += event == "line"
        if event == "line" and lines == after:
            raise KeyboardInterrupt
        return trace if frame.f_globals.get("__name__", "").startswith("selfcal") else None

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        pass
    finally:
        sys.settrace(earlier)
    return lines


@pytest.mark.parametrize("shots", [5000, 150_000], ids=["survey", "agent"])
@pytest.mark.parametrize("call", ["first", "last", "update"])
def test_an_interrupt_at_any_line_loses_no_shots_and_counts_none_twice(shots, call, tmp_path):
    chip = RepetitionChip(3, 1, seed=0)
    start = steer(Calibrator(chip.circuit, chip.controls, ModelBased, 0), chip.run, shots)
    for probe in start.ask()[:-1] if call == "last" else ():
        start.tell(probe, chip.run(probe.values, probe.shots))
    probe = start.ask()[0]
    events = chip.run(probe.values, probe.shots)

    def change(loop):
        return lambda: (
            loop.update("cx0-1.0", max_step=0.001) if call == "update" else loop.tell(probe, events)
        )

    lines = interrupted(change(copy.deepcopy(start)), None)
    assert lines > 20
    for number, line in enumerate([*range(1, lines, lines // 40 + 1), *range(lines - 20, lines)]):
        loop = copy.deepcopy(start)
        interrupted(change(loop), line)
        if number % 10 == 0:
            loop.save(tmp_path / "loop")
            loop = Calibrator.load(tmp_path / "loop")
        is_open = probe in loop.ask()
        if call == "update":
            assert is_open == (loop.controls[0].max_step == 0.005)
        else:
            assert loop.shots == start.shots + len(events) * (not is_open)
        rows = len(loop.history.shots)
        steer(loop, chip.run, loop.shots + 8000)
        assert len(loop.history.shots) > rows and not any(
            "failed" in text for _, text in loop.history.warnings
        )


def test_the_next_save_removes_what_a_killed_one_left(python, tmp_path):
    script = """
        import os
        from selfcal_agents import Fixed
        from selfcal_gym.lab import Calibrator, SimulatedInstrument
        chip = SimulatedInstrument(seed=0)
        loop = Calibrator(chip.circuit, chip.controls, Fixed)
        os.mkdir("saves")
        loop.save("saves/loop[1]")
        os.fsync = lambda file: os._exit(0)
        loop.save("saves/loop[1]")
    """
    python(script)
    folder = tmp_path / "saves"
    loop = Calibrator.load(folder / "loop[1]")
    loop.save(folder / "other")
    assert len(os.listdir(folder)) == 3
    loop.save(folder / "loop[1]")
    assert sorted(os.listdir(folder)) == ["loop[1]", "other"]
