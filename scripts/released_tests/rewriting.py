"""Rewriting a released test file, so that it asks only for what was promised.

- A private name of the package becomes a stand-in, and a test ends as skipped where it first touches one.
- An assertion on the words of a message asks only that there is a message. "Warning:" and "Poor fit" must stay.
"""

import ast
import importlib

import pytest

PACKAGE = "napari_reconstruct"
PROMISED_WORDS = ("Warning:", "Poor fit")


class Private:
    """Stands for a private name, or for anything that was made from one."""

    def __init__(self, name):
        object.__setattr__(self, "_name", name)

    def _skip(self, *_, **__):
        pytest.skip(f"uses the private {self._name}", allow_module_level=True)

    def __getattr__(self, attribute):
        if attribute.startswith("_") or attribute == "pytestmark":  # pytest's look at a module's names
            raise AttributeError(attribute)
        self._skip()

    __call__ = __setattr__ = __getitem__ = __iter__ = __contains__ = __len__ = __instancecheck__ = _skip
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __or__ = __ror__ = __array__ = _skip

    def __mro_entries__(self, _):
        self._skip()


def has_words(words, text):
    """Return ``words in text``, but for a message any text will do."""
    if isinstance(words, str) and isinstance(text, str) and not words.startswith(PROMISED_WORDS):
        return bool(text)
    return words in text


def import_public(module, name, public):
    """Return the name from the working tree if the release made it public, and else a stand-in."""
    full_name = f"{module}.{name}"
    if full_name in public:
        source, attribute = public[full_name]
        return getattr(importlib.import_module(source), attribute)
    return Private(full_name)


def rewrite(tree):
    """Change a module's syntax tree in place. It then needs the global `_released`, which is this module's."""
    _Imports().visit(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Assert):
            node.test = _without_wording(node.test)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "pytest.raises":
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != "match"]
    tree.body = [_guarded(statement) for statement in tree.body]
    tree.body.insert(
        1 if ast.get_docstring(tree) else 0, _parsed("import scripts.released_tests.plugin as _released")
    )
    ast.fix_missing_locations(tree)


class _Imports(ast.NodeTransformer):
    def visit_ImportFrom(self, node):
        if (node.module or "").partition(".")[0] != PACKAGE:
            return node
        lines = (
            f"{name.asname or name.name} = _released.look_up({node.module!r}, {name.name!r})"
            for name in node.names
        )
        return [_parsed(line, node) for line in lines]


def _without_wording(test):
    """Relax the claims that a message has some words. What is under a `not` or a comparison stays as it is."""
    if isinstance(test, ast.BoolOp):
        test.values = [_without_wording(value) for value in test.values]
    elif isinstance(test, ast.Compare) and [type(op) for op in test.ops] == [ast.In]:
        call = ast.Call(_parsed("_released.has_words", test).value, [test.left, test.comparators[0]], [])
        return ast.copy_location(call, test)
    elif isinstance(test, ast.Call) and ast.unparse(test.func) in ("any", "all"):
        for argument in test.args:
            if isinstance(argument, ast.GeneratorExp):
                argument.elt = _without_wording(argument.elt)
    return test


def _guarded(statement):
    """Let a top-level statement that touches a private name spoil only the names that it defines."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        names = [statement.name]
    elif isinstance(statement, ast.Assign):
        targets = (node for target in statement.targets for node in ast.walk(target))
        names = [node.id for node in targets if isinstance(node, ast.Name)]
    else:
        return statement
    spoiled = "; ".join(f"{name} = _released.spoil({name!r}, _skipped)" for name in names)
    guard = _parsed(f"try: pass\nexcept _released.Skipped as _skipped: {spoiled}", statement)
    guard.body = [statement]
    return guard


def _parsed(source, at=None):
    statement = ast.parse(source).body[0]
    for node in ast.walk(statement) if at else ():
        ast.copy_location(node, at)
    return statement
