"""A prior table as CSV: a row for each age band, with the table's own values on the first."""

import csv
import io
from typing import Any

from pydantic import ValidationError

from auricle.config.priors import AgeBand, PriorTable, as_percent
from auricle.errors import InputError
from auricle.io.table_rows import Entry, read_entries, spreadsheet_safe
from auricle.io.text import parse_number

_FIELDS = {
    "min_age": ("age_min", "age_from", "from"),
    "max_age": ("age_max", "age_to", "to"),
    "prevalence": ("prevalence_percent", "prevalence_pct"),
    "source": (),
    "derived": (),
    "overall": ("overall_percent", "overall_pct"),
    "overall_source": (),
    "female_factor": (),
    "male_factor": (),
    "factor_source": (),
}
_YES, _NO = (
    ("yes", "true", "y", "1", "ja", "wahr", "да", "истина"),
    ("", "no", "false", "n", "0", "nein", "falsch", "нет", "ложь"),
)
# No age group has this much AF, so a larger bare number was meant as a percentage.
_MOST_PLAUSIBLE = 0.5


def format_prior_table(table: PriorTable) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field for field in _FIELDS if field != "factor_source" or table.factor_source)
    whole = [
        as_percent(table.overall),
        spreadsheet_safe(table.source),
        table.female_factor,
        table.male_factor,
    ]
    whole += [spreadsheet_safe(table.factor_source)] if table.factor_source else []
    for band in table.bands:
        derived = "yes" if band.derived else "no"
        writer.writerow(
            [
                band.min_age,
                band.max_age,
                as_percent(band.prevalence),
                spreadsheet_safe(band.source),
                derived,
                *whole,
            ]
        )
        whole = [""] * len(whole)
    return text.getvalue()


def parse_prior_table(content: bytes) -> PriorTable:
    """Raises InputError, which names the row and the field."""
    entries = read_entries(
        content, _FIELDS, required=("min_age", "max_age", "prevalence", "source", "overall")
    )
    if not entries:
        raise InputError("the table has no age bands")
    bands = tuple(map(_band, entries))
    values: dict[str, list[Any]] = {
        "overall": [_fraction(entry, "overall") for entry in entries],
        "overall_source": [_source(entry, "overall_source") or None for entry in entries],
        "female_factor": [entry.number("female_factor") for entry in entries],
        "male_factor": [entry.number("male_factor") for entry in entries],
        "factor_source": [_source(entry, "factor_source") or None for entry in entries],
    }
    whole: dict[str, Any] = {}
    rows: dict[str, Entry] = {}
    for field, column in values.items():
        for entry, value in zip(entries, column, strict=True):
            if value is not None and whole.setdefault(field, value) != value:
                raise entry.error(field, f"differs from row {rows[field].row}, and a table has only one")
            if value is not None:
                rows.setdefault(field, entry)
    if len(empty := {"female_factor", "male_factor"} - whole.keys()) == 1:
        raise entries[0].error(empty.pop(), "is empty; give the factors of both sexes, or neither")
    try:
        return PriorTable(source=whole.pop("overall_source", bands[0].source), bands=bands, **whole)
    except ValidationError as error:
        field, problem = _first_problem(error)
        raise (rows.get(field, entries[0]).error(field, problem) if field else InputError(problem)) from None


def _band(entry: Entry) -> AgeBand:
    if (derived := entry.text("derived").casefold()) not in (*_YES, *_NO):
        raise entry.error("derived", f"must be yes or no, not {derived[:40]!r}")
    given = {
        "min_age": entry.number("min_age"),
        "max_age": None if entry.text("max_age").casefold() in ("+", "-", "n/a") else entry.number("max_age"),
        "prevalence": _fraction(entry, "prevalence"),
        "source": _source(entry, "source") or None,
        "derived": derived in _YES,
    }
    try:
        return AgeBand.model_validate({field: value for field, value in given.items() if value is not None})
    except ValidationError as error:
        field, problem = _first_problem(error)
        raise entry.error(field or "max_age", problem) from None


def parse_prevalence(text: str, in_percent: bool = False) -> float:
    """A percentage with its sign, or a fraction. `in_percent` is for a column whose title gives the sign."""
    digits = text.strip().lstrip("'").removesuffix("%").strip()
    if (value := parse_number(digits)) is None:
        raise InputError(f"{text[:40]!r} is not a number")
    if in_percent or "%" in text:
        value = parse_number(f"{digits}e-2") or value / 100  # dividing can change the last digit
    elif value >= _MOST_PLAUSIBLE:
        raise InputError(f"{text} is too high for a fraction; if it is a percentage, write {text}%")
    if not 0 < value < 1:
        raise InputError(f"must be above 0% and below 100%, not {text}")
    return value


def _fraction(entry: Entry, field: str) -> float | None:
    if not (text := entry.text(field)):
        return None
    in_percent = any(sign in entry.titles[field].casefold() for sign in ("%", "percent", "pct"))
    try:
        return parse_prevalence(text, in_percent)
    except InputError as error:
        raise entry.error(field, str(error)) from None


def _source(entry: Entry, field: str) -> str:
    text = entry.text(field)
    return text[1:] if text and text == spreadsheet_safe(text[1:]) else text


def _first_problem(error: ValidationError) -> tuple[str, str]:
    first = error.errors()[0]
    problem = "is empty" if first["type"] == "missing" else first["msg"]
    return "".join(map(str, first["loc"][:1])), problem.removeprefix("Value error, ").removeprefix("Input ")
