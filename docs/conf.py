"""The site, for ``make docs``: these pages, the tutorials as they run, and a reference made from the code."""

import os
import re
import sys
from pathlib import Path

import jupytext
from docutils import nodes
from latex2mathml.converter import convert

import csc_im

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))
import reference_pages  # noqa: E402

project, release, html_title = "csc-im", csc_im.__version__, "csc-im"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["conf.py", "reference_pages.py", "paper_in_numpy.py"]
html_theme, html_show_copyright, html_math_renderer = "furo", False, "mathml"
html_static_path, html_css_files = ["site.css"], ["site.css"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = os.environ.get("TUTORIALS", "force")  # off, for a quick look at the other pages
nb_execution_in_temp, nb_execution_raise_on_error, nb_execution_timeout = True, True, 300
nb_output_stderr = "remove"
suppress_warnings = ["myst-nb.lexer"] * (nb_execution_mode == "off")  # only a run names the language
smartquotes = False  # which would make a dash of a flag's two hyphens
autodoc_typehints, autodoc_member_order, napoleon_use_ivar = "none", "bysource", True

CONTENTS = {
    "Learn": ["tutorials/*", "reference/paper-in-numpy", "frame", "model", "glossary"],
    "Simulate": [
        "command-line",
        "python",
        "own-code",
        "ranging",
        "coding",
        "hardware",
        "comparison",
        "budget",
        "long-runs",
        "paper",
    ],
    "Record and sense": [
        "sound",
        "radios",
        "recordings",
        "receiving",
        "ranging-recordings",
        "sensing",
        "tracking",
    ],
    "Reference": ["reference/library", "reference/commands", "files", "formats", "performance"],
    "Develop": ["contributing", "architecture"],
}


def add_to_source(app, name, source):
    """What only the site needs, so that the files read plainly without it."""
    if name == "index":
        for caption, pages in CONTENTS.items():
            source[0] += (
                "\n```{toctree}\n:hidden:\n:glob:\n"
                + f":caption: {caption}\n\n"
                + "\n".join(pages)
                + "\n```\n"
            )
    elif name.startswith("tutorials/"):
        stem = Path(name).name
        source[0] += (
            f"\n# %% [markdown]\n# Take this page away as {{download}}`a notebook <../reference/{stem}.ipynb>` "
            f"or {{download}}`a script <{stem}.py>`.\n"
        )
    source[0] = source[0].replace("](paper_in_numpy.py)", "](reference/paper-in-numpy.md)")


def escape_docstring(app, what, name, obj, options, lines):
    """Docstrings are plain text, in which bars are magnitudes."""
    lines[:] = [
        line if line.lstrip().startswith((">>>", "...")) else re.sub(r"\|", r"\\|", line) for line in lines
    ]


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    translator.body.append(f'<div class="math">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app):
    reference_pages.write(HERE / "reference")
    for script in HERE.glob("tutorials/*.py"):
        jupytext.write(jupytext.read(script), HERE / "reference" / f"{script.stem}.ipynb")
    app.config.exclude_patterns.append("reference/*.ipynb")
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_to_source)
    app.connect("autodoc-process-docstring", escape_docstring, priority=400)
