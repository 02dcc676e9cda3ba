import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("monitor", "store", "jobs")


def read_imports(root, packages):
    """Return each module's imports, local ones too. A package is named `PACKAGE.__init__`."""
    paths = [path for package in packages for path in (root / package).rglob("*.py")]
    modules = {".".join(path.relative_to(root).with_suffix("").parts): path for path in paths}

    def ours(name):
        return next((each for each in (f"{name}.__init__", name) if each in modules), None)

    imports = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imports[module] |= {ours(alias.name) or alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), folder_of(module))
                imports[module] |= {
                    ours(f"{source}.{alias.name}") or ours(source) or source for alias in node.names
                }
    return imports


def folder_of(module):
    return module.rpartition(".")[0]


def between_folders(imports):
    """Return the imports as links between sibling folders and modules."""
    graph = defaultdict(set)
    for module, imported in imports.items():
        for other in imported & imports.keys() - {module}:
            ours, theirs = module.split("."), other.split(".")
            depth = next(n for n, name in enumerate(ours) if name != theirs[n]) + 1
            graph[".".join(ours[:depth])].add(".".join(theirs[:depth]))
    return graph


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " imports ".join(reversed(error.args[1]))
    return None


@pytest.fixture(scope="module")
def imports():
    return read_imports(ROOT, PACKAGES)


@pytest.mark.parametrize(
    ("package", "above"), [("monitor", {"store", "jobs"}), ("store", {"jobs"})]
)
def test_imports_run_one_way(imports, package, above):
    modules = [module for module in imports if module.startswith(f"{package}.")]
    imported = {name.split(".")[0] for module in modules for name in imports[module]}
    assert "numpy" in imported
    assert not imported & above


def test_no_benchmark_imports_from_the_tests():
    imported = set().union(*read_imports(ROOT, ["benchmarks"]).values())
    assert "benchmarks.speed.timing" in imported
    assert not [name for name in imported if name.split(".")[0] == "tests"]


def test_no_modules_import_each_other_in_a_circle(imports):
    assert circle(imports) is None


def test_no_folders_import_each_other_in_a_circle(imports):
    assert circle(between_folders(imports)) is None


def package_of(root, sources):
    for name, source in sources.items():
        path = root / "p" / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    return read_imports(root, ["p"])


@pytest.mark.parametrize(
    "way_back",
    [
        "import p.a",
        "from p import a",
        "from p import name_from_a",
        "from p.a import name",
        "from . import a",
        "from .a import name",
        "def later():\n    from p.a import name",
        "if TYPE_CHECKING:\n    from p.a import Name",
    ],
)
def test_a_circle_of_modules_is_found_however_it_is_written(tmp_path, way_back):
    sources = {"__init__": "from p.a import name_from_a", "a": "import p.b", "b": "import p.c"}
    assert circle(package_of(tmp_path, sources | {"c": "import os"})) is None
    assert "p.a imports p.b" in circle(package_of(tmp_path, sources | {"c": way_back}))


def test_a_circle_of_folders_is_found_where_no_modules_form_one(tmp_path):
    sources = {"x/a": "import p.y.b", "y/b": "", "y/deep/c": "from ...x import d", "x/d": ""}
    imports = package_of(tmp_path, sources)
    assert circle(imports) is None
    assert "p.x imports p.y" in circle(between_folders(imports))


def test_help_imports_no_slow_library():
    command = [sys.executable, "-X", "importtime", "-m", "jobs", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "schedule" in result.stdout
    imported = {line.split()[-1] for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic"}
