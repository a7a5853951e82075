"""Follow a page as its reader would. The tests and `make pictures` both do."""

import re
import shlex
from pathlib import Path

_BLOCK = re.compile(r"(?ms)(?:Save this as `([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```")
_SELFCAL = "pathlib.Path(sys.executable).with_name('selfcal')"


def script(page: Path, commands: bool = True) -> str:
    """A program that saves the page's files, runs its Python, and gives its `selfcal` commands, in order."""
    steps = ["import importlib, pathlib, subprocess, sys"]
    for file, language, code in _BLOCK.findall(page.read_text("utf-8")):
        if file:
            steps.append(f"pathlib.Path({file!r}).write_text({code!r}); importlib.invalidate_caches()")
        elif language == "python":
            steps.append(code)
        elif language == "sh" and commands:
            for line in code.replace("\\\n", "").splitlines():
                _, *words = shlex.split(line, comments=True)
                steps.append(f"subprocess.run([{_SELFCAL}, *{words!r}], check=True)")
    return "\n".join(steps)
