import re

import pseudoreg

project = "pseudoreg"
author = "The pseudoreg developers"
copyright = "2026, the pseudoreg developers"
release = pseudoreg.__version__

extensions = ["sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
toc_object_entries = False

html_theme = "furo"
html_title = f"pseudoreg {release}"
html_theme_options = {"top_of_page_buttons": []}
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_sourcelink = False


def link_pages(app, page, source):
    """The pages link to each other's files, as a git host needs."""
    source[0] = re.sub(r"`([^`<]+) <(\w+)\.rst>`__", r":doc:`\1 <\2>`", source[0])


def setup(app):
    app.connect("source-read", link_pages)
