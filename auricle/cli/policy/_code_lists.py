"""`auricle config codes`."""

from pathlib import Path

import click

from auricle.cli._print_tables import format_option, print_tables
from auricle.cli.policy._policy_changes import change, change_options
from auricle.config.code_list_edits import PARTS, extended, find_list, site_parts
from auricle.config.code_lists import whole_lists
from auricle.core.model.study import Table
from auricle.service.db.database import transaction
from auricle.service.policy import policies

_kind_option = click.option(
    "--kind",
    type=click.Choice(["condition", "medication"]),
    help="Start a new list, for an adviser of your own.",
)


@click.group()
def codes() -> None:
    """The code lists by which diagnoses and drugs in a chart are recognised.

    `auricle config unset chart.code_lists.LIST` takes back the site's changes to one.
    """


@codes.command()
@click.argument("name", metavar="[LIST]", required=False)
@format_option
def show(name: str | None, form: str) -> None:
    """List the lists, or all that LIST holds."""
    with transaction() as session:
        policy = policies.current(session)[1]
    rows: list[dict[str, float | str | None]]
    if name:
        whole, added = (
            find_list(policy, name),
            {part: set(own) for part, own in site_parts(policy, name).items()},
        )
        rows = [
            {
                "part": part.replace("_", " "),
                "value": value,
                "from": "site" if value in added[part] else "shipped",
            }
            for part in PARTS
            for value in dict.fromkeys(getattr(whole, part))
        ]
    else:
        rows = [
            {
                "list": name,
                "title": whole.title,
                "codes": len(set(whole.codes)),
                "names": len(set(whole.names)),
                "site's changes": sum(map(len, site_parts(policy, name).values())),
            }
            for name, whole in whole_lists(policy.chart.code_lists).items()
        ]
    print_tables([Table(title="", rows=tuple(rows))], form)


@codes.command()
@click.argument("name", metavar="LIST")
@click.option("--code", "codes", multiple=True, metavar="SYSTEM|CODE", help="A code that counts.")
@click.option("--name", "names", multiple=True, help="Words that count in an entry's text, such as a brand.")
@click.option(
    "--exclude-code", "excluded_codes", multiple=True, metavar="SYSTEM|CODE", help="A code that does not."
)
@click.option("--exclude-name", "excluded_names", multiple=True, help="Words that rule out a match by name.")
@_kind_option
@change_options()
def add(name: str, kind: str | None, reason: str | None, dry_run: bool, **parts: tuple[str, ...]) -> None:
    """Extend LIST. SYSTEM is an address, or snomed, icd10, icd9, rxnorm or atc."""
    if not any(parts.values()):
        raise click.UsageError("give --code, --name, --exclude-code or --exclude-name")
    change(lambda _, policy: extended(policy, name, kind, **parts), reason, dry_run)


@codes.command("import")
@click.argument("name", metavar="LIST")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@_kind_option
@change_options()
def import_value_set(name: str, file: Path, kind: str | None, reason: str | None, dry_run: bool) -> None:
    """Add to LIST the codes of a FHIR ValueSet, as JSON."""
    from auricle.fhir.chart.bundles import read_json
    from auricle.fhir.chart.value_sets import codes_in

    found = codes_in(read_json(file))
    change(lambda _, policy: extended(policy, name, kind, codes=found), reason, dry_run)


@codes.command()
@click.argument("name", metavar="LIST")
@click.argument("value_set", metavar="VALUESET_URL")
@click.option(
    "--server", help="A server of `auricle server list`. By default, that of AURICLE_TERMINOLOGY_URL."
)
@_kind_option
@change_options()
def expand(
    name: str, value_set: str, server: str | None, kind: str | None, reason: str | None, dry_run: bool
) -> None:
    """Add to LIST the codes of a ValueSet, as a terminology server expands it today."""
    from auricle.service.ehr import terminology

    with transaction() as session:
        found = terminology.expand(session, value_set, server)
    change(lambda _, policy: extended(policy, name, kind, codes=found), reason, dry_run)
