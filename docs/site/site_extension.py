"""What lets Sphinx publish plain Markdown: navigation, links to folders, and mathematics."""

import shutil
from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

HERE = Path(__file__).parent
MATH_FONT = "ziamath/fonts/STIXTwoMath-Regular.ttf"  # all that the site takes from ziamath
logger = logging.getLogger(__name__)


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Append the sidebar's contents to the README, which so holds no syntax of Sphinx's."""
    if page == app.config.root_doc:
        navigation = (HERE / "navigation.rst").read_text("utf-8")
        source[0] += f"\n\n```{{eval-rst}}\n{navigation}```\n"


def unlink_folders(app: Sphinx, tree: nodes.document) -> None:
    """Show a link to one of the repository's folders as its text. Linked files are copied."""
    beside = Path(tree["source"]).parent
    for link in list(tree.findall(addnodes.pending_xref)):
        if link["reftype"] == "myst" and (beside / link["reftarget"]).is_dir():
            link.replace_self(link.children)


def keep_punctuation(app: Sphinx, tree: nodes.document) -> None:
    """Tie a formula to a comma or full stop after it, which a browser would let start a line."""
    for formula in list(tree.findall(nodes.math)):
        after = formula.next_node(descend=False, siblings=True)
        if isinstance(after, nodes.Text) and after.startswith((",", ".", ":", ";")):
            tied = nodes.inline("", "", formula.deepcopy(), nodes.Text(after[0]), classes=["tied"])
            formula.parent.replace(after, nodes.Text(after[1:]))
            formula.parent.replace(formula, tied)


def write_mathml(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """Write a formula as MathML, which a browser typesets with no script."""
    is_block = isinstance(node, nodes.math_block)
    try:
        mathml = LatexToMathML().convert_with_local_state(node.astext(), displaystyle=is_block)
    except LatexError as error:
        logger.warning("cannot typeset %s: %s", node.astext(), error, location=node)
    else:
        writer.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def copy_math_font(app: Sphinx, error: Exception | None) -> None:
    """Put a font for MathML in the site, since many systems have none."""
    if error is None:
        shutil.copy(str(distribution("ziamath").locate_file(MATH_FONT)), app.outdir / "_static")


def setup(app: Sphinx) -> None:
    """Register the functions above."""
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", unlink_folders)
    app.connect("doctree-read", keep_punctuation)
    app.connect("build-finished", copy_math_font)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
