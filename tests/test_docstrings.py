"""The science explains itself: every public function says what its arguments are."""

import ast
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "fluxcore"
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for part in ("physics", "models")
    for path in sorted((PACKAGE / part).rglob("*.py"))
}
CLASSES = {node.name: node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)}


def public(nodes, kind):
    return [node for node in nodes if isinstance(node, kind) and not node.name.startswith("_")]


def inherited(owner):
    """The methods of a class's bases. An override is explained by the method that it overrides."""
    names = (ast.unparse(base).partition("[")[0] for base in owner.bases)
    bases = [CLASSES[name] for name in names if name in CLASSES]
    own = {method.name for base in bases for method in public(base.body, ast.FunctionDef)}
    return own.union(*map(inherited, bases))


def functions(tree):
    yield from public(tree.body, ast.FunctionDef)
    for owner in public(tree.body, ast.ClassDef):
        yield from (each for each in public(owner.body, ast.FunctionDef) if each.name not in inherited(owner))


def unexplained(function):
    """The arguments that no entry under `Args:` names, or "docstring" if there is none at all."""
    text = ast.get_docstring(function)
    if not text:
        return ["docstring"]
    section = re.search(r"^Args:\n((?: {4}.*\n?)+)", text, re.MULTILINE)
    entries = re.findall(r"^ {4}([\w*][\w*, ]*): \S", section[1], re.MULTILINE) if section else []
    named = {"self", "cls", *re.findall(r"\w+", " ".join(entries))}
    return [
        node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg) and node.arg not in named
    ]


def test_the_check_notices_an_argument_that_is_only_mentioned():
    source = (
        'def f(a, b, *, c):\n    """Uses c.\n\n    Args:\n        a, b: K, and\n            c: no.\n    """'
    )
    assert unexplained(ast.parse(source).body[0]) == ["c"]


@pytest.mark.parametrize("module", TREES)
def test_every_public_function_explains_its_arguments(module):
    lacking = {function.name: unexplained(function) for function in functions(TREES[module])}
    assert not {name: missing for name, missing in lacking.items() if missing}


@pytest.mark.parametrize("module", [name for name in TREES if name.startswith("physics/")])
def test_every_physical_function_has_a_worked_example(module):
    found = public(TREES[module].body, ast.FunctionDef)
    assert not [function.name for function in found if ">>>" not in (ast.get_docstring(function) or "")]
