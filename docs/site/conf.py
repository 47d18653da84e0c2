"""Sphinx's settings. The site is made from the repository's Markdown, where it stands."""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path[:0] = [str(HERE), str(HERE.parents[1])]

import stantl  # noqa: E402

project = html_title = "stantl"
release = stantl.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_extension"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "vignettes/*.md"]
exclude_patterns = [".*", "build", "docs/site/navigation.rst"]

# The pages are read as GitHub reads them.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_heading_anchors = 6
smartquotes_action = "D"  # dashes only, since a quoted "cox" is often a value to type
highlight_language = "none"

default_role = "py:obj"  # so `fit` in a docstring is a link
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_domain_indices = False
