"""What agents gain from pairs of detectors, on seeds that no ranking uses."""

from collections.abc import Iterator

import stim

from ...tables import Score, Table
from ..loops import Case
from ..public_data import circuits_folder
from .harm import surface_harm_table
from .learned import mean_regret

_COLOUR_CODE = circuits_folder() / "color_phenom_mpp_d5.stim"


def study() -> Iterator[Table]:
    noise = {"after_clifford_depolarization": 1e-3, "before_measure_flip_probability": 1e-3}
    colour = stim.Circuit.generated("color_code:memory_xyz", distance=5, rounds=10, **noise)
    devices: dict[str, Case] = {
        **{f"surface d={d}": ("SurfaceCalib-v0", {"distance": d}) for d in (3, 5, 9)},
        "surface d=5, real shots": ("SurfaceCalib-v0", {"distance": 5, "sampler": "stim"}),
        "BB 72": ("BBCalib-v0", {}),
        "Stim's colour code, d=5": ("StimCalib-v0", {"circuit": colour}),
    }
    if _COLOUR_CODE.exists():
        devices[_COLOUR_CODE.stem] = "StimCalib-v0", {"circuit": _COLOUR_CODE}
    cases = [("model-based", name) for name in devices]
    cases += [(agent, "surface d=5") for agent in ("gate-rule", "masked-spsa")]
    rows = []
    for agent, name in cases:
        env_id, arguments = devices[name]
        plain, paired = (mean_regret(env_id, agent, **arguments, pairs=pairs) for pairs in (False, True))
        rows.append([agent, name, Score(plain), Score(paired), f"{paired / plain:.2f}"])
    yield Table("Mean regret over five drifts", ["agent", "device", "rates", "with pairs", "ratio"], rows)
    yield surface_harm_table("model-based", pairs=True)
