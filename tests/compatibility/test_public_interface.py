"""What a release offers stays. To add to the list: python -m tests.compatibility.test_public_interface"""

import importlib
import inspect
import pkgutil
from pathlib import Path

import click

import auricle.api
from auricle.cli import main
from auricle.config.policy import Policy, Thresholds
from auricle.core.plugin_host import hooks
from auricle.core.plugin_host.registry import Registry
from auricle.web.app import create_app

LIST = Path(__file__).with_name("public_interface.txt")


def commands(command, path):
    yield path
    yield from (
        f"{path} {flag}" for option in command.params for flag in option.opts if flag.startswith("--")
    )
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def python_names():
    helpers = [f"auricle.api.{module.name}" for module in pkgutil.iter_modules(auricle.api.__path__)]
    for module in map(
        importlib.import_module,
        ["auricle", "auricle.api", "auricle.testing", "auricle.evaluation.simulated_ecg", *helpers],
    ):
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
            yield from arguments(f"{module.__name__}.{name}", getattr(module, name))
    for name, hook in inspect.getmembers(hooks, inspect.isfunction):
        if hasattr(hook, "auricle_spec"):
            yield f"hook {name}"
            yield from arguments(f"hook {name}", hook)


def arguments(title, offered):
    is_error = inspect.isclass(offered) and issubclass(offered, Exception)
    if getattr(offered, "__module__", "").startswith("auricle") and callable(offered) and not is_error:
        yield from (f"{title}({name})" for name in inspect.signature(offered).parameters)


def offered():
    routes = [
        rule
        for rule in create_app().url_map.iter_rules()
        if not rule.endpoint.startswith(("console", "portal", "static"))
        or rule.rule.endswith("/sso/callback")
    ]
    return {
        *commands(main, "auricle"),
        *python_names(),
        *(f"route {method} {rule}" for rule in routes for method in rule.methods - {"HEAD", "OPTIONS"}),
        *(
            f"policy {key}"
            for key in [*Policy.model_fields, *(f"thresholds.{key}" for key in Thresholds.model_fields)]
        ),
        *(f"policy events.{key}" for key in auricle.api.EventThresholds.model_fields),
        *(f"policy chart.{key}" for key in auricle.api.ChartPolicy.model_fields),
        *(f"plugin {plugin.name}" for plugin in Registry.installed() if plugin.built_in),
    }


def test_nothing_is_withdrawn_and_nothing_is_offered_by_accident():
    listed, now = set(LIST.read_text().splitlines()), offered()
    assert sorted(listed - now) == [], "these were released, and must keep working"
    assert sorted(now - listed) == [], "these are new: list them, or keep them private"


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for line in sorted({*LIST.read_text().splitlines(), *offered()})))
