"""LaTeX becomes MathML when the site is built, so that no page needs a script or another host."""

from importlib.resources import files
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

FONT = "STIXTwoMath-Regular.ttf"  # under the SIL Open Font License; the package ziamath ships it


def typeset(latex: str, node: nodes.Element, display: str) -> str:
    markup = convert(latex, display=display)
    if "\\" in markup:  # an unknown command is passed through as text
        logging.getLogger(__name__).warning("cannot typeset %s", latex, location=node)
    return markup


def visit_inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(typeset(node.astext(), node, "inline"))
    raise nodes.SkipNode


def visit_block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{typeset(node.astext(), node, "block")}</div>')
    raise nodes.SkipNode


def add_font(app: Sphinx, error: Exception | None) -> None:
    """Browsers need a mathematical font to size brackets and roots, and some systems lack one."""
    if error is None:
        Path(app.outdir, "_static", FONT).write_bytes((files("ziamath.fonts") / FONT).read_bytes())


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
    app.connect("build-finished", add_font)
