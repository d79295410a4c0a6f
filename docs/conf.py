"""Sphinx's settings for the manual's site. `make docs` builds it."""

import sys
from pathlib import Path

import skirtpol

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "skirtpol"
author = copyright = "the skirtpol developers"
version = release = skirtpol.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_pages", "site_reference"]
exclude_patterns = ["figures", "site"]

myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: quotes in docstrings are code
default_role = "literal"
highlight_language = "none"

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say what kind of quantity each argument is
napoleon_attr_annotations = False
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"skirtpol {release}"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
