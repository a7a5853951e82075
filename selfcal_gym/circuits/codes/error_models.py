"""A circuit's detector error model, as a decoder needs it."""

import stim


def whole_errors(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def split_errors(circuit: stim.Circuit) -> stim.DetectorErrorModel | None:
    """With each error in parts that flip two detectors at most, for matching; or else `None`."""
    try:
        return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    except ValueError:
        return None


def error_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Its errors, split if they can be."""
    split = split_errors(circuit)
    return whole_errors(circuit) if split is None else split
