"""Find the package's named numbers, and the comment beside each."""

import ast
import re

SOURCE = re.compile(r"# (judged|derived|cited|learned)\b")
_CALLS = {"array", "linspace", "arange", "log", "range", "leggauss", "hermegauss", "Rule"}


def _is_plain_number(value):
    """It is made of numbers, and of nothing that is code."""
    nodes = list(ast.walk(value))
    calls = {
        getattr(each.func, "attr", getattr(each.func, "id", ""))
        for each in nodes
        if isinstance(each, ast.Call)
    }
    has_number = any(isinstance(each, ast.Constant) and type(each.value) in (int, float) for each in nodes)
    is_code = any(isinstance(each, ast.Lambda | ast.JoinedStr | ast.DictComp) for each in nodes)
    return has_number and calls <= _CALLS and not is_code


def constants(text):
    """Each one's assignment, and the numbers of the lines of its comment: after it, or else above it."""
    lines = text.split("\n")
    for node in ast.parse(text).body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value and _is_plain_number(node.value):
            first = node.lineno - 1
            while lines[first - 1].startswith("#"):
                first -= 1
            yield node, [i for i in range(first, node.end_lineno) if "# " in lines[i]]
