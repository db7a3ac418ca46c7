"""Pieces of HTML that the sections share."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape

from matplotlib.axes import Axes
from matplotlib.figure import Figure

_LONGEST_LABEL = 80


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def label(text: str) -> str:
    """A node's name, cut to a length that a page can hold."""
    return escape(text if len(text) <= _LONGEST_LABEL else f"{text[:_LONGEST_LABEL]}…")


def table(head: Iterable[str], rows: Iterable[str]) -> str:
    """`rows` are HTML already."""
    return f"<table><thead><tr>{''.join(f'<th>{name}</th>' for name in head)}</tr></thead>{''.join(rows)}</table>"


def png(figure: Figure, dpi: int = 130) -> str:
    figure.savefig(picture := io.BytesIO(), format="png", dpi=dpi)
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"


def chart(description: str, draw: Callable[[Axes], object]) -> str:
    figure = Figure((5.8, 3.7), layout="constrained")
    draw(figure.subplots())
    return f'<img alt="{escape(description)}" src="{png(figure)}">'
