"""A document as one HTML file that needs nothing else."""

import re
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Recording
from auricle.reports.content.clinical_report import clinical_report
from auricle.reports.content.document import Document
from auricle.reports.content.header import ANONYMOUS, Header
from auricle.reports.figures.drawing import to_svg

TEMPLATES = Path(__file__).parents[2] / "templates"
# What templates/reports/blocks.html needs of any environment that uses it.
FILTERS = {
    "svg": lambda drawing: Markup(to_svg(drawing)),
    "kind": lambda block: type(block).__name__,
}


def render_html(analysis: Analysis, recording: Recording | None = None, header: Header = ANONYMOUS) -> str:
    return to_html(clinical_report(analysis, recording, header))


def to_html(document: Document) -> str:
    return _environment().get_template("reports/document.html").render(document=document, style=_style())


@cache
def _style() -> Markup:
    """Without comments and spare spaces, since every report carries it."""
    css = re.sub(r"/\*.*?\*/", "", (TEMPLATES / "reports" / "report.css").read_text("utf-8"), flags=re.DOTALL)
    return Markup(re.sub(r"\s*([{};,>])\s*|(:) ", r"\1\2", css).replace(";}", "}"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= FILTERS
    return environment
