"""Decoders, priors, and what `selfcal run --logical` does when they fail."""

import json
import sys

import numpy as np
import pytest
import stim

from selfcal_benchmarks import run
from selfcal_benchmarks.cli import single
from selfcal_benchmarks.loading import registry
from selfcal_benchmarks.scoring import decoders
from selfcal_benchmarks.scoring.logical import PRIORS, checked_decoder, decoded_rates
from selfcal_benchmarks.studies.devices import decoders as study

CHECKS = "M 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
PERFECT = "DEPOLARIZE1(0) 0 1 2\n"
# Each flips qubit 2 with chance 0.1, if it flips anything.
CHANNELS = {
    "DEPOLARIZE1(0.15) 2": 0.1,
    "DEPOLARIZE2(0.1875) 2 3": 0.1,
    "E(0.05) X2\nELSE_CORRELATED_ERROR(0.05263) Y2": 0.1,
    "HERALDED_ERASE(0.2) 2\nDETECTOR rec[-1]": 0.1,
    "HERALDED_PAULI_CHANNEL_1[PAULI_CHANNEL_1(0) ](0.1, 0.05, 0.05, 0.1) 2\nDETECTOR rec[-1]": 0.1,
    "PAULI_CHANNEL_1(0.1, 0, 0) 2": 0.1,
    "PAULI_CHANNEL_2(0.1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0) 3 2": 0.1,
    "REPEAT 2 {\nX_ERROR(0.05) 2\nY_ERROR(0.0028) 2\nZ_ERROR(0.3) 2\n}": 0.1,
    "I_ERROR(0.1) 2\nII_ERROR(0.1) 1 2\nMPP(0.1) Z0*Z1\nDETECTOR rec[-1]": 0,
    "X_ERROR(1) 2": 1,
    "": 0,
}


def device_of(text, **arguments):
    device = registry.make_device("StimCalib-v0", {"circuit": stim.Circuit(text), **arguments})
    device.reset(0)
    return device


def rate(device, control, decoder, priors="oracle", shots=400):
    return decoded_rates(device, {"": control}, shots, decoder, 0, priors)[""]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("channel", "flips"), CHANNELS.items())
def test_a_repetition_code_corrects_any_channel_on_one_qubit(channel, flips):
    device = device_of(f"{PERFECT}{channel}\n{CHECKS}")
    assert checked_decoder(device) == "matching"
    assert rate(device, device.setpoint, "vacuous").rate == pytest.approx(flips, abs=0.05)
    for decoder in ("matching", "bposd", "pymatching"):
        for priors in PRIORS:
            assert rate(device, device.setpoint, decoder, priors, 60).rate == 0


@pytest.mark.parametrize("decoder", ["matching", "bposd"])
def test_an_oracle_without_errors_gives_a_majority_vote(decoder):
    device = device_of(PERFECT + CHECKS, sensitivity=0.5)
    control = np.zeros(device.problem.num_controls)
    a, b, c = device.circuit(control).compile_sampler(seed=0).sample(200_000).mean(axis=0)
    found = rate(device, control, decoder, shots=40_000)
    assert found.low > 0.005 and found.rate == pytest.approx(a * b + b * c + a * c - 2 * a * b * c, abs=0.003)


def test_fitted_and_true_priors_learn_which_qubits_are_bad():
    """Qubit 0 is nominally so good that the other two get its blame, and it alone is out of tune."""
    third = "DETECTOR rec[-1] rec[-3]"  # so that the rates tell all three gates apart
    text = f"DEPOLARIZE1(0.0001) 0\nDEPOLARIZE1(0.03) 1 2\n{CHECKS}\n{third}"
    device = device_of(text, sensitivity=0.3, drift="none")
    control = np.repeat([0.35, 0, 0], 5)
    flips = device.circuit(control).compile_sampler(seed=0).sample(100_000)[:, 0].mean()
    oracle, fitted, true = (rate(device, control, None, priors, 10_000).rate for priors in PRIORS)
    assert oracle == pytest.approx(flips, rel=0.15)
    assert fitted == true < oracle / 10


@pytest.mark.parametrize(
    ("name", "decoder"),
    [
        ("bb18_choi_tags", "bposd"),
        ("color_phenom_mpp_d5", "bposd"),
        ("repcode_pauli_channel1", "matching"),
        ("surface_d5_si1000", "matching"),
    ],
)
def test_public_circuits(shared, name, decoder):
    device = registry.make_device("StimCalib-v0", {"circuit": shared / "circuits" / f"{name}.stim"})
    assert checked_decoder(device) == decoder
    assert rate(device, device.setpoint, None, "fitted", 30).rate < 0.1
    if decoder == "bposd":
        with pytest.raises(ValueError, match="use bposd"):
            checked_decoder(device, "pymatching")


def test_matching_repeats_the_published_predictions(shared):
    def read(name, width):
        return stim.read_shot_data_file(path=shared / "hardware" / name, format="b8", num_detectors=width)

    decode = decoders.build("matching", stim.Circuit.from_file(shared / "hardware" / "circuit_noisy.stim"))
    published = read("obs_flips_predicted_by_pymatching.b8", 1)[:5000]
    np.testing.assert_array_equal(decode(read("detection_events.b8", 40)[:5000]), published)


def test_the_study_says_when_it_lacks_the_record(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(study, "_SEEDS", range(2))
    monkeypatch.setattr(study, "_SHOTS", {3: 1000})
    (table,) = study.study()
    assert [row[1] for row in table.rows] == ["fixed", "oracle"]
    assert "no public record" in capsys.readouterr().err


@pytest.fixture
def command(selfcal):
    def call(text, *arguments, code=0):
        stim.Circuit(text).to_file("c.stim")
        head = ["run", "StimCalib-v0", "fixed", "--env", "circuit=c.stim", "--budget", 1000]
        return selfcal(*head, *arguments, code=code)

    return call


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (CHECKS + "\nMX 3\nOBSERVABLE_INCLUDE(1) rec[-1]", "--logical 9", "observable 1 is random"),
        ("M 0\nDETECTOR rec[-1]", "--logical 9", "no logical observable"),
        (CHECKS, "--logical 9 --decoder pymaching", "Did you mean 'pymatching'"),
        (CHECKS, "--logical 9 --decoder fusion_blossom", "pip install fusion_blossom"),
        (CHECKS, "--logical 9 --priors best", "oracle, fitted, true"),
        (CHECKS, "--logical 0", "logical shots must be"),
        (CHECKS, "--priors fitted", "need --logical"),
    ],
)
def test_what_would_fail_later_is_refused_before_the_run(command, monkeypatch, text, arguments, message):
    monkeypatch.setitem(sys.modules, "fusion_blossom", None)
    monkeypatch.setattr(registry.load_agent("fixed"), "recommend", lambda self: pytest.fail("it ran"))
    result = command(PERFECT + text, *arguments.split(), code=2)
    assert message in result.stderr and not result.stdout


def test_a_missing_extra_is_named_before_the_run(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymatching", None)
    result = command(PERFECT + CHECKS, "--logical", 9, code=2)
    assert '".[decode]"' in result.stderr and not result.stdout


def test_json_with_logical_rates(command):
    shown = command(PERFECT + CHECKS, "--logical", 50, "--decoder", "bposd", "--priors", "fitted", "--json")
    assert json.loads(shown.stdout)["logical"]["oracle"] == {
        "rate": 0,
        "low": 0,
        "high": pytest.approx(0.0711, 1e-3),
    }


@pytest.mark.parametrize(("error", "code"), [(RuntimeError, 2), (KeyboardInterrupt, 130)])
def test_scores_outlive_the_decoder(command, monkeypatch, error, code):
    def fail(*arguments, **keywords):
        print("noise")
        raise error

    monkeypatch.setattr(single, "logical_rates", fail)
    assert "deployed_regret" in command(PERFECT + CHECKS, "--logical", 9, code=code).stdout
    scores = json.loads(command(PERFECT + CHECKS, "--logical", 9, "--json", code=code).stdout)
    assert scores["regret"] == 1 and scores["logical"] is None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("text", "arguments", "score", "reason"),
    [
        ("X_ERROR(0.9) 1\n", {}, "regret", "2 of 2 detectors have rates of 0.5 or more"),
        ("X_ERROR(0.5) 1\n", {}, "gap_closed", "2 of 2 detectors have rates of 0.5 or more"),
        ("", {"drift": "none"}, "regret", "did not drift"),
        ("", {"drift": "none"}, "harm", "fires no detector"),
        ("", {"sensitivity": 1e-20}, "shots_to_90", "moves no detector"),
        ("", {}, "shots_to_90", "never closed"),
    ],
)
def test_every_null_has_a_reason(text, arguments, score, reason):
    env = {"circuit": stim.Circuit(PERFECT + text + CHECKS), **arguments}
    result = run("StimCalib-v0", "fixed", env=env, budget=1000)
    assert set(result.missing) == {k for k, v in {**result.scores, "harm": result.harm}.items() if v is None}
    assert reason in result.missing[score]


@pytest.mark.filterwarnings("ignore")
def test_the_command_gives_the_reasons(command):
    text = f"{PERFECT}X_ERROR(0.9) 1\n{CHECKS}"
    assert "No regret, deployed_regret: " in command(text).stdout
    shown = command(text, "--json")
    assert json.loads(shown.stdout)["regret"] is None and "0.5 or more" in shown.stderr
