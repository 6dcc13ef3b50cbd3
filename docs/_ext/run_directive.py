"""`.. run::` executes an example when the manual is built, and shows its real output, warnings and figure.

A page's examples share one namespace. An argument names a file to run. With `:hide:`, only the result is shown.
"""

import base64
import contextlib
import io
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import ClassVar

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.util.docutils import SphinxDirective

import pseudoreg

_namespaces = {}


class Run(SphinxDirective):
    has_content = True
    optional_arguments = 1
    option_spec: ClassVar = {"hide": directives.flag}

    def run(self):
        source = Path(self.env.srcdir)
        code = (source / self.arguments[0]).read_text(encoding="utf-8") if self.arguments else "\n".join(self.content)
        namespace = _namespaces.setdefault(self.env.docname, {"RESULTS": source / "results"})
        printed = io.StringIO()
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            contextlib.redirect_stdout(printed),
            warnings.catch_warnings(record=True) as raised,
        ):
            warnings.simplefilter("always", pseudoreg.PseudoregWarning)
            exec(compile(code, f"{self.env.docname}:{self.lineno}", "exec"), namespace)
        ours = [w for w in raised if issubclass(w.category, pseudoreg.PseudoregWarning)]
        output = (
            "".join(textwrap.fill(f"{w.category.__name__}: {w.message}", 100) + "\n" for w in ours) + printed.getvalue()
        )
        shown = [] if "hide" in self.options else [nodes.literal_block(code, code, language="python")]
        if output:
            shown.append(nodes.literal_block(output, output, language="text"))
        if "shown" in namespace:
            shown.append(_html(f'<div style="font-size:85%;overflow-x:auto">{namespace.pop("shown").as_html()}</div>'))
        if "figure" in namespace:
            picture = io.BytesIO()
            namespace.pop("figure").savefig(picture, format="png", dpi=100)
            encoded = base64.b64encode(picture.getvalue()).decode()
            shown.append(
                _html(f'<img style="max-width:100%" alt="The example\'s figure" src="data:image/png;base64,{encoded}">')
            )
        return shown


def _html(text):
    return nodes.raw("", text, format="html")


def setup(app):
    app.add_directive("run", Run)
