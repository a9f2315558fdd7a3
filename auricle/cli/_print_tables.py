"""Print tables of figures."""

import json
import math
from collections.abc import Iterable
from datetime import datetime

import click

from auricle.core.model.study import Table
from auricle.core.model.trained_model import Card

format_option = click.option(
    "--format", "form", type=click.Choice(["text", "markdown", "json"]), default="text"
)


def print_tables(tables: Iterable[Table], form: str = "text") -> None:
    for index, table in enumerate(tables):
        if form == "json":
            rows = [
                {key: None if _absent(value) else value for key, value in row.items()} for row in table.rows
            ]
            click.echo(json.dumps({"title": table.title, "rows": rows, "note": table.note}, default=float))
        else:
            parts = [table.title, "\n".join(_lines(table, markdown=form == "markdown")), table.note]
            click.echo(("\n" if index else "") + "\n\n".join(part for part in parts if part))


def print_card(card: Card) -> None:
    rows: list[dict[str, str | float]] = [
        {"figure": name, "value": value} for name, value in card.figures.items()
    ]
    print_tables([Table(title=card.data, rows=tuple(rows), note=card.limits)])


def shown_time(moment: datetime | None) -> str | None:
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}" if moment else None


def _absent(value: object) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _cell(value: object) -> str:
    if _absent(value):
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)


def _lines(table: Table, markdown: bool) -> list[str]:
    columns = list(dict.fromkeys(key for row in table.rows for key in row))
    rows = [columns, *([_cell(row.get(column)) for column in columns] for row in table.rows)]
    if markdown:
        return [f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(columns), *rows[1:])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] if columns else ["(none)"]
