import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest

PACKAGES = {"selfcal_gym", "selfcal_agents", "selfcal_benchmarks"}
OWN_AGENT = """
import numpy as np


class Still:
    def __init__(self, problem, seed):
        import selfcal_agents  # as a trained policy does when a worker unpickles it

        self.shots, self.control = 50_000, np.zeros(problem.num_controls)

    def ask(self):
        return self.control[None]

    def tell(self, rates):
        pass

    def recommend(self):
        return self.control


if __name__ == "__main__":
    import selfcal_benchmarks

    selfcal_benchmarks.rank("quick", Still, "runs", tasks="surface", workers=1)
"""


def test_every_package_is_installed(root):
    setup = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([package, *file.parent.relative_to(root / folder).parts])
        for package, folder in setup["package-dir"].items()
        for file in (root / folder).rglob("__init__.py")
    }
    assert found == set(setup["packages"])


@pytest.mark.parametrize("route", [pytest.param("wheel", marks=pytest.mark.long), "git"])
def test_an_install_runs_without_torch(root, tmp_path, route):
    def call(*command, **options):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    ignored = shutil.ignore_patterns(".*", "build", "runs", "*.egg-info", "__pycache__")
    source, site = shutil.copytree(root, tmp_path / "source", ignore=ignored), tmp_path / "site"
    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if route == "wheel":
        call(*pip, "wheel", *offline, source)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
            call("git", "-C", source, *identity, *arguments)
        requirement = f"git+{source.as_uri()}"
    call(*pip, "install", *offline, "--target", site, requirement)
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {*PACKAGES, "bin"}
    shipped = {path.suffix for package in PACKAGES for path in (site / package).rglob("*")}
    assert shipped >= {".json", ".toml", ".jinja", ".gz"}

    (site / "torch.py").write_text("raise ImportError('torch is absent')")
    environment = {**os.environ, "PYTHONPATH": str(site)}
    assert str(site) in call(sys.executable, "-c", "import selfcal_agents as a; print(a)", env=environment)
    assert "learned" in call(site / "bin" / "selfcal", "list", env=environment)
    if route == "wheel":  # pip builds the same wheel from the git URL
        assert "model-based" in call(site / "bin" / "selfcal", "demo", env=environment)
        assert (tmp_path / "selfcal-demo.png").read_bytes().startswith(b"\x89PNG")

    # An editable install hides from the harness's importer how the project's own packages are found.
    (tmp_path / "still.py").write_text(OWN_AGENT)
    if route == "wheel":
        call(sys.executable, "still.py", env=environment)
    else:
        options = ["--agents", "still:Still", "--tasks", "surface", "--workers", "1", "--out", "runs"]
        call(site / "bin" / "selfcal", "bench", "quick", *options, env=environment)
    records = [json.loads(file.read_text()) for file in (tmp_path / "runs").rglob("*.json")]
    runs = [record for record in records if "scores" in record]
    assert {run["error"] for run in runs} == {None}
    assert [run["scores"]["regret"] for run in runs] == pytest.approx([1] * len(runs))
