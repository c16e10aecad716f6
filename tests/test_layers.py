"""A folder imports only the folders below it, and no modules import one another in a circle."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import gpumesh

PACKAGE = Path(gpumesh.__file__).parent
# From the top. Folders on one line do not import each other; "" is gpumesh/__init__.py.
LAYERS = [
    ["__main__"],
    ["_cli"],
    ["_viewer", "_studies"],
    [""],
    ["_datasets", "_video"],
    ["_files"],
    ["_resample"],
    ["_mesh"],
    ["metrics"],
    ["_geometry"],
    ["_images"],
    ["backends"],
    ["_base"],
]
DEPTHS = {folder: depth for depth, line in enumerate(LAYERS) for folder in line}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(name, source):
    """The package's modules that `source` imports anywhere, or names in a string that could be imported."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{name} has a relative import"
            whole = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {each if each in MODULES else node.module for each in whole}
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and "." in node.value:
            found.add(node.value)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            found |= matching(name, node.args[0])
    return found & MODULES.keys() - {name}


def matching(name, text):
    """The modules that an f-string could name."""
    if not isinstance(text, ast.JoinedStr):
        return set()
    pattern = ""
    for part in text.values:
        if isinstance(part, ast.Constant):
            pattern += re.escape(part.value)
        else:
            pattern += re.escape(name) if ast.unparse(part.value) == "__name__" else r"\w+"
    return {module for module in MODULES if re.fullmatch(pattern, module)}


def folder(module):
    return [*module.split("."), ""][1]


@pytest.fixture(scope="module")
def graph():
    return {name: imports(name, path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


def test_folders_import_only_those_below(graph):
    upward = [
        (name, other)
        for name, others in graph.items()
        for other in others
        if folder(other) != folder(name) and DEPTHS[folder(other)] <= DEPTHS[folder(name)]
    ]
    assert not upward


def test_no_modules_import_one_another_in_a_circle(graph):
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize(
    "source",
    [
        "def late():\n    from gpumesh._mesh import model",
        "if TYPE_CHECKING:\n    from gpumesh._mesh.model import Mesh",
        "TABLE = {'erd': 'gpumesh._mesh.model'}",
        "importlib.import_module(f'gpumesh._mesh.{part}')",
    ],
)
def test_hidden_imports_are_seen(source):
    assert "gpumesh._mesh.model" in imports("gpumesh._base.checks", source)
