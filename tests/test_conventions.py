"""The rules of CONTRIBUTING.md that no linter holds."""

import ast
import importlib
import pkgutil
from pathlib import Path

import lmi
import problems
import reduction

ROOT = Path(__file__).parent.parent


def test_no_function_holds_a_nameless_tolerance():
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for package in ("lmi", "problems", "reduction")
        for path in (ROOT / package).rglob("*.py")
        for function in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(function, ast.FunctionDef)
        for statement in function.body
        for node in ast.walk(statement)
        if isinstance(node, ast.Constant) and isinstance(node.value, float) and 0 < node.value < 1e-3
    ]
    assert found == []


def test_every_problem_is_exported():
    modules = [
        importlib.import_module(f"problems.{found.name}") for found in pkgutil.iter_modules(problems.__path__)
    ]
    classes = {thing for module in modules for thing in vars(module).values() if isinstance(thing, type)}
    assert {getattr(problems, name) for name in problems.__all__} == {
        c for c in classes if issubclass(c, lmi.Problem)
    }


def test_the_citation_has_the_version():
    assert f"\nversion: {reduction.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
