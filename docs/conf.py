import sys
from pathlib import Path

import pseudoreg

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "pseudoreg"
author = "The pseudoreg developers"
copyright = "2026, the pseudoreg developers"
release = pseudoreg.__version__

extensions = ["sphinx.ext.autodoc", "numpydoc", "run_directive"]
exclude_patterns = ["_build"]
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
toc_object_entries = False

html_theme = "alabaster"
html_theme_options = {
    "page_width": "1180px",
    "sidebar_width": "240px",
    "code_font_size": "0.8em",
    "body_max_width": None,
}
html_show_sourcelink = False
