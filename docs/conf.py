"""How Sphinx builds the manual. `make docs` runs it."""

import re

import typer

import selfcal_gym
from selfcal_benchmarks.cli import app

project, release, copyright = "selfcal-gym", selfcal_gym.__version__, "The selfcal-gym authors"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
html_theme, html_title = "furo", f"selfcal-gym {release}"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_copy_source = False

myst_heading_anchors = 3
default_role = "code"  # docstrings mark code as Markdown does
autodoc_default_options = {"members": True}
autodoc_typehints, autodoc_member_order, autodoc_inherit_docstrings = "none", "bysource", False
add_module_names = False
toc_object_entries_show_parents = "hide"
# Our docstrings give shapes and no types, and may describe several attributes in one line.
napoleon_custom_sections = ["Returns", "Yields", ("Attributes", "params_style")]


def add_help(sphinx, page, source):
    """The command's reference is its own help."""
    if page == "reference/commands":
        command = typer.main.get_command(app)
        top = command.context_class(command, info_name="selfcal", terminal_width=88)
        parts = {"selfcal": command.get_help(top)}
        for name, each in command.commands.items():
            parts[f"selfcal {name}"] = each.get_help(each.context_class(each, info_name=name, parent=top))
        sections = (f"## {name}\n\n```text\n{text}\n```\n" for name, text in parts.items())
        source[0] = source[0].replace("<!-- help -->", "\n".join(sections))


def from_markdown(sphinx, kind, name, value, options, lines):
    """An env's docstring has Markdown's headings, as Gymnasium's do, and a view's has its tables."""

    def table(match):
        head, _, *rows = ([cell.strip() for cell in row.split("|")[1:-1]] for row in match[0].splitlines())
        cells = "".join(f"   * - {left}\n     - {right}\n" for left, right in (head, *rows))
        return f".. list-table::\n   :header-rows: 1\n\n{cells}"

    text = re.sub(r"(?m)^## (.*)", r".. rubric:: \1\n", "\n".join(lines) + "\n")
    lines[:] = re.sub(r"(?m)(^\|.*\|\n)+", table, text).split("\n")


def without_type(sphinx, kind, name, value, options, lines):
    """Napoleon would take all before a property's first colon for its type."""
    if kind in ("property", "attribute") and lines:
        lines[0] = lines[0].replace(": ", ", ")


def setup(sphinx):
    sphinx.connect("source-read", add_help)
    sphinx.connect("autodoc-process-docstring", without_type, priority=400)
    sphinx.connect("autodoc-process-docstring", from_markdown)
