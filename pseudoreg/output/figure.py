"""The class of the package's figures. It loads matplotlib, so it is imported when the first plot is made."""

import io
import threading
from contextlib import nullcontext

import matplotlib
from matplotlib import figure


class Figure(figure.Figure):
    def _repr_png_(self) -> bytes:
        """Without pyplot, a notebook shows a figure only through this hook."""
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=100)
        return content.getvalue()

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> dict[str, bytes]:
        """A notebook is showing this figure as a cell's value, so pyplot must not show it again."""
        if self.canvas.manager is not None and "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


def new_figure(inches: tuple[float, float], uses_pyplot: bool) -> figure.Figure:
    """pyplot's windows belong to the main thread."""
    if not uses_pyplot or threading.current_thread() is not threading.main_thread():
        return Figure(figsize=inches, layout="constrained")
    from matplotlib import pyplot

    # A program that saves plots in a loop has had no need to close them, and gets no warning for that.
    are_many = len(pyplot.get_fignums()) >= matplotlib.rcParams["figure.max_open_warning"]
    with matplotlib.rc_context({"figure.max_open_warning": 0}) if are_many else nullcontext():
        return pyplot.figure(figsize=inches, layout="constrained", FigureClass=Figure)
