"""Tables and text for LaTeX and BibTeX. Users' text stays text, and compiles with plain pdfLaTeX."""

import re
from collections.abc import Sequence

from ...tables import Table, show
from ..ranking.grouping import OWN

PREAMBLE = "% Written by selfcal report. It needs \\usepackage{booktabs}.\n"

_SPECIAL = {
    **{character: "\\" + character for character in "#$%&_"},
    **{character: f"{{{character}}}" for character in "[]*@"},  # each means more after a command
    "\\": r"\textbackslash{}",
    "{": r"\textbraceleft{}",  # BibTeX would count \{ as a brace
    "}": r"\textbraceright{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    OWN: r"\dag{}",
}
_PRINTS = re.compile("[ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ]")  # in the default fonts


def escaped(value: object) -> str:
    r"""
    >>> print(escaped("50% of α--_"))
    50\% of {[U+03B1]}-{}-\_
    """  # noqa: RUF002
    parts = (_SPECIAL.get(c, c if _PRINTS.match(c) else f"{{[U+{ord(c):04X}]}}") for c in show(value))
    return re.sub(r"([-,])(?=\1)", r"\1{}", "".join(parts))  # no ligatures


def table(content: Table, caption: Sequence[str], label: str) -> str:
    """A floating table. `label` must be safe as it is."""
    head = " & ".join(map(_stacked, content.columns)) + r" \\"
    rows = [" & ".join(map(escaped, row)) + r" \\" for row in content.rows]
    align = "".join("l" if column in ("rank", "agent", "task") else "r" for column in content.columns)
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{' '.join(map(escaped, caption))}}}",
        rf"\label{{tab:{label}}}\smallskip",
        r"\makebox[\linewidth]{%",  # a wide table reaches into both margins alike
        rf"\begin{{tabular}}{{{align}}}",
        *(r"\toprule", head, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _stacked(heading: str) -> str:
    """A word a line, so that the table fits the page."""
    return r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(map(escaped, heading.split())) + r"\end{tabular}"
