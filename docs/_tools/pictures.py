"""Draw the manual's pictures again: python pictures.py [NAME...]. Without a name, it draws all."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import follow

DOCS = Path(__file__).resolve().parents[1]
EXAMPLES = DOCS.parent / "examples"

OF_THE_PAGE = """
from selfcal_benchmarks.diagnosis.output.plots import plots
plots(found)["gates"][0].savefig("suspects.png", dpi=120)
plots(found)["pairs"][0].savefig("pij.png", dpi=120)
"""
OF_THE_REPORT = """
from pathlib import Path
from selfcal_benchmarks.report.charts import figures, formats, paper
from selfcal_benchmarks.report.ranking import Results
from selfcal_benchmarks.results.shipped import records_of
charts = paper.charts(Results(records_of("paper")))
Path("paper.png").write_bytes(formats.as_png(figures.draw_with_titles(*charts)))
"""
COMMAND = ["-m", "selfcal_benchmarks.cli"]

# Python's arguments for each set of pictures. It leaves them in its folder.
RECIPES = {
    **{page.stem: ["-c", follow.script(page)] for page in sorted(DOCS.glob("tutorials/*.md"))},
    "envs": [EXAMPLES / "render.py"],
    "lab-loop": [EXAMPLES / "lab_loop.py"],
    "landscape": [*COMMAND, "landscape", "Rydberg412-v0", "--reach", "2"],
    "learned": [*COMMAND, "study", "learned", "--markdown"],
    "frequency": [*COMMAND, "study", "frequency", "--markdown"],
    "paper": ["-c", OF_THE_REPORT],
}
RECIPES["diagnose"][1] += OF_THE_PAGE

if unknown := set(sys.argv[1:]) - set(RECIPES):
    sys.exit(f"there are no pictures called {', '.join(unknown)}; choose from {', '.join(RECIPES)}")
for name in sys.argv[1:] or RECIPES:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"MPLBACKEND": "agg"}
        subprocess.run([sys.executable, *RECIPES[name]], cwd=folder, env=environment, check=True)
        for picture in Path(folder).glob("*.png"):
            print("Wrote", shutil.copy(picture, DOCS / "images" / picture.name.removeprefix("selfcal-")))
