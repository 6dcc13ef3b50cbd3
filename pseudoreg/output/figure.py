"""The class of the package's figures. It loads matplotlib, so it is imported when the first plot is made."""

import io

from matplotlib import figure


class Figure(figure.Figure):
    def _repr_png_(self) -> bytes:
        """Without pyplot, a notebook shows a figure only through this hook."""
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=100)
        return content.getvalue()
