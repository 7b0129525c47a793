"""Progress and results in a notebook."""

import base64
import sys
import time
from html import escape
from typing import Any

_PAUSE = 0.25
"""The least seconds between two states of a progress bar, and before the first."""


class ProgressBar:
    """Shows the share of a run that is done, if this process is the kernel of a notebook."""

    def __init__(self) -> None:
        ipython = sys.modules.get("IPython")
        self._is_wanted = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
        self._shown = time.monotonic()
        self._display: Any = None

    def __call__(self, share: float) -> None:
        if self._is_wanted and time.monotonic() - self._shown > _PAUSE:
            from IPython.display import HTML, display

            bar = HTML(f'<progress value="{share:.3f}"></progress> {100 * share:.0f} %')
            if self._display is None:
                self._display = display(bar, display_id=True)
            else:
                self._display.update(bar)
            self._shown = time.monotonic()

    def close(self) -> None:
        """Takes the bar away."""
        if self._display is not None:
            from IPython.display import HTML

            self._display.update(HTML(""))


def page(summary: dict[str, Any], pictures: dict[str, bytes]) -> str:
    """The warnings, the pictures and the columns of a run, as HTML."""
    warnings = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in summary["warnings"])
    images = "".join(
        f'<img alt="{escape(name)}" width="640" src="data:image/png;base64,{base64.b64encode(content).decode()}">'
        for name, content in pictures.items()
    )
    known = ((name, value) for name, value in summary["columns"].items() if value is not None)
    rows = "".join(f"<tr><td>{escape(name)}</td><td>{value:.5g}</td></tr>" for name, value in known)
    return f"{warnings}{images}<table>{rows}</table>"
