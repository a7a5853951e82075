import pytest
import stim

from selfcal_benchmarks.studies.devices.suspects import Trials
from selfcal_gym.circuits.records import read_record


@pytest.fixture(scope="module")
def d5(shared):
    """Trials on the public distance-5 circuit, and its record."""
    folder = shared / "hardware/d5"
    trials = Trials(stim.Circuit.from_file(folder / "circuit_noisy.stim"))
    return trials, read_record(folder / "detection_events.b8", 120)
