"""Self-contained HTML pages. Templates escape all that they are given, so users' text stays text."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's, for colour blindness


def new_figure(width_in: float = 9, height_in: float = 3) -> Figure:
    return Figure(figsize=(width_in, height_in), layout="constrained")


def literal(text: str) -> str:
    """For users' text in a plot, where matplotlib would read what lies between dollar signs as a formula."""
    return text.replace("$", r"\$")


def _picture(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _number(value: float | None, digits: int = 1) -> str:
    return "" if value is None or value != value else f"{value:.{digits}f}"


def write_page(path: Path, template: str, **values: Any) -> None:
    """Templates have two filters: `picture` makes a figure an image's source, and `number` leaves unknowns empty."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters.update(picture=_picture, number=_number)
    path.write_text(environment.get_template(template).render(values), encoding="utf-8", errors="replace")
