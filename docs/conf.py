"""Build the site with: sphinx-build -W docs build/site"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "skaqua"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "extension"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
default_role = "code"
numpydoc_show_class_members = False
html_math_renderer = "mathml"
html_theme = "pydata_sphinx_theme"
html_title = "skaqua"
html_show_copyright = html_show_sourcelink = False
html_sidebars = {"*": []}
html_theme_options = {"header_links_before_dropdown": 2}
