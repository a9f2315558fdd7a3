"""Write a new plugin package."""

import re
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from auricle.core.model.plugin_info import API_VERSION
from auricle.errors import InputError


def scaffold(name: str, kind: str, parent: Path) -> Path:
    if not re.fullmatch(r"[A-Za-z]([-_]?[A-Za-z0-9])*", name):
        raise InputError(
            f"a plugin's name is letters and digits, with single - or _ between them, not {name!r}"
        )
    folder, module = parent / name, f"auricle_{name.replace('-', '_').lower()}"
    if folder.exists():
        raise InputError(f"{folder} already exists")
    templates = Environment(
        loader=PackageLoader("auricle", "templates/plugin"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    files = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        f"{module}/__init__.py": f"{kind}.py",
        f"tests/test_{module}.py": "test.py",
        **({"tests/sample.txt": "sample.txt"} if kind == "reader" else {}),
    }
    for target, template in files.items():
        text = templates.get_template(f"{template}.jinja").render(
            name=name, kind=kind, module=module, api_version=API_VERSION
        )
        try:
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            (folder / target).write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {folder / target}: {error.strerror}") from None
    return folder
