"""The runtime as a standalone module carries it: joined into one text, without what the model cannot use.

A branch whose test the model settles, such as `if system.events`, is cut; and then whatever nothing refers to.
"""

import ast
import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files

from cmpc.compiler.emit.python_code import WIDTH
from cmpc.compiler.lowering.routines import Program

# Each file follows those that it imports.
_RUNTIME_FILES = (
    "model_warnings",
    *("system", "arrays", "inputs", "outcome", "linear", "step", "switching", "events", "members", "peaks"),
    *("sparse/chain_rule", "sparse/bordered", "sparse/spectrum"),
    *("ode/runge_kutta", "ode/rosenbrock", "ode/sliding", "ode/regrowth", "ode/batch", "ode/stops", "ode/integrator"),
    *("ode/forcing", "ode/member", "ode/lsoda", "ode/lean", "ode/single"),
    *("stochastic/random_numbers", "stochastic/ensemble", "stochastic/gillespie"),
    *("stochastic/tau_leaping", "stochastic/runs", "failures", "results", "simulation"),
    *("reproduction/totals", "reproduction/origins", "reproduction/jacobians", "reproduction/sparse_matrices"),
    *("reproduction/disease_free", "reproduction/next_generation", "reproduction/period"),
    *("reproduction/orbit", "reproduction/periodic", "reproduction/number"),
)
_NATIVE_FILES = ("native/toolchain", "native/dependencies", "native/supernodes", "native/kernel")
# The expressions of the runtime that are false in a module that lacks each feature.
_NEEDS = {
    "switches": r".*(system\.switches|switches\.count)|cause is Cause\.CHATTER",
    "located switches": r".*switches\.any_located|column is Column\.SLIDING",
    "events": r".*(system|window)\.events|cause in \(Cause\.ENDLESS_EVENT, Cause\.BAD_EVENT\)",
    "strata": r".*\.has_arrays|any\(shapes\)|(term|self)\.labels|term\.shape",
    "time": r"system\.depends_on_time",
    "changes in time": r"job\.steps is not None",
    "forcing": r"'forcing' in (system|window)\.routines",
    "tangent": r"'tangent' in self\.routines",
    "rates_partials": r"system\.is_large",
    "arrows": r"'arrows' in system\.routines",
    "kernel": r"system\.kernel is not None",
    "sensitivities": r".*system\.directions",
    "peaks": r".*\.peaks is not None|options\.has_peaks",
}
# Every public method of these is kept.
_PUBLIC_CLASSES = ("Run", "Defaults")
# The lines from one up to another, counted from 0, and what takes their place.
Edit = tuple[int, int, list[str]]
# The names of a function, class, method or constant; its code; and the names that it uses.
Definition = tuple[set[str], ast.stmt, set[str]]


def embedded_runtime(program: Program, is_native: bool, users: str) -> tuple[str, str]:
    """The imports, and the code that `users`, which is the rest of the module, can reach."""
    has_loops = any(part.loops for routine in program.routines.values() for part in routine.results)
    features = {
        "switches": program.switches,
        "located switches": not all(switch.timed for switch in program.switches),
        "events": program.graph.events,
        "strata": program.has_arrays or has_loops,
        "time": program.depends_on_time,
        "changes in time": program.depends_on_time or program.graph.events,
        "kernel": is_native,
    } | dict.fromkeys(program.routines, True)
    absent = "|".join(pattern for feature, pattern in _NEEDS.items() if not features.get(feature))
    parts = [_specialised(name, absent) for name in _RUNTIME_FILES + _NATIVE_FILES * is_native]
    used = _reached(_names_in(ast.parse(users)), [each for _, _, own in parts for each in own])
    bodies = []
    for lines, tree, own in parts:
        unused = [node for names, node, _ in own if names.isdisjoint(used)]
        head = max(_end(node) for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom))
        body = "\n".join(_edited(lines, [(0, head, []), *(_removal(node, lines) for node in unused)])).strip("\n")
        heading = "\n".join(f"# {line}".rstrip() for line in (ast.get_docstring(tree) or "").splitlines())
        bodies += [f"# {'-' * (WIDTH - 2)}\n{heading}\n\n\n{body}"] * bool(body)
    code = re.sub(r"\n{4,}", "\n\n\n", re.sub(r"\n{3,}(?= )", "\n\n", "\n\n\n".join(bodies)))
    return _imports([tree for _, tree, _ in parts], used), code


@cache
def _specialised(name: str, absent: str) -> tuple[list[str], ast.Module, list[Definition]]:
    source = files("cmpc.compiler.runtime").joinpath(f"{name}.py").read_text(encoding="utf-8")
    # The examples are of the library.
    lines = re.sub(r'\n +Examples\n +-+\n.*?(?= +""")', "", source, flags=re.DOTALL).splitlines()
    while edits := list(_settled_branches(tree := ast.parse("\n".join(lines)), lines, absent)):
        lines = _edited(lines, edits)
    return lines, tree, list(_definitions(tree))


def _truth(test: ast.expr, absent: str) -> bool | None:
    """None where it depends on the run."""
    if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
        return None if (inner := _truth(test.operand, absent)) is None else not inner
    if isinstance(test, ast.BoolOp):
        decisive, truths = isinstance(test.op, ast.Or), [_truth(part, absent) for part in test.values]
        return decisive if decisive in truths else None if None in truths else not decisive
    return False if re.fullmatch(absent, ast.unparse(test)) else None


def _settled_branches(node: ast.AST, lines: list[str], absent: str) -> Iterator[Edit]:
    for block in (getattr(node, field, []) for field in ("body", "orelse", "handlers")):
        for statement in block:
            truth = _truth(statement.test, absent) if isinstance(statement, ast.If) else None
            if truth is None:
                yield from _settled_branches(statement, lines, absent)
            elif statement.orelse or truth or len(block) > 1 or _is_elif(statement, lines):
                yield _folded(statement, truth, block, lines)
                break


def _is_elif(statement: ast.stmt, lines: list[str]) -> bool:
    return lines[statement.lineno - 1].lstrip().startswith("elif ")


def _folded(branch: ast.If, truth: bool, block: list[ast.stmt], lines: list[str]) -> Edit:
    first, split, end = branch.lineno - 1, _end(branch.body[-1]), _end(branch)
    taken = lines[_start(branch.body[0], lines) : split]
    if _is_elif(branch, lines):
        return (first, end, [f"{' ' * branch.col_offset}else:", *taken]) if truth else (first, split, [])
    if truth:
        is_final = isinstance(branch.body[-1], ast.Return | ast.Raise)
        return first, _end(block[-1]) if is_final else end, [line[4:] for line in taken]
    if not branch.orelse:
        return _removal(branch, lines)
    if _is_elif(branch.orelse[0], lines):
        return first, split + 1, [lines[split].replace("elif", "if", 1)]
    return first, end, [line[4:] for line in lines[split + 1 : end]]


def _start(node: ast.stmt, lines: list[str]) -> int:
    """With its decorators, and the comments above it."""
    first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))) - 1
    while lines[first - 1].lstrip().startswith("#"):
        first -= 1
    return first


def _end(node: ast.stmt) -> int:
    return node.end_lineno or node.lineno


def _removal(node: ast.stmt, lines: list[str]) -> Edit:
    return _start(node, lines), _end(node), []


def _edited(lines: list[str], edits: list[Edit]) -> list[str]:
    """An edit that lies within another is moot."""
    result, done = [], 0
    for first, end, replacement in sorted(edits, key=lambda edit: (edit[0], -edit[1])):
        if first >= done:
            result += lines[done:first] + replacement
            done = end
    return result + lines[done:]


def _names_in(*nodes: ast.AST) -> set[str]:
    """An attribute's name begins with a dot."""
    parts = [part for node in nodes for part in ast.walk(node)]
    names = {part.id for part in parts if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Load)}
    return names | {f".{part.attr}" for part in parts if isinstance(part, ast.Attribute)}


def _definitions(tree: ast.Module) -> Iterator[Definition]:
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            methods = [
                each
                for each in node.body
                if isinstance(each, ast.FunctionDef)
                and not each.name.startswith("__")
                and node.name not in _PUBLIC_CLASSES
            ]
            rest = [each for each in node.body if each not in methods]
            yield {node.name}, node, _names_in(*rest, *node.bases, *node.decorator_list)
            yield from (({f"{node.name}.{each.name}"}, each, _names_in(each)) for each in methods)
        elif isinstance(node, ast.FunctionDef):
            yield {node.name}, node, _names_in(node)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = [
                part for part in ast.walk(node) if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store)
            ]
            yield {target.id for target in targets}, node, _names_in(node)


def _reached(used: set[str], definitions: list[Definition]) -> set[str]:
    """A method counts if its class does, and any object is asked for an attribute of its name."""

    def is_used(name: str) -> bool:
        owner, dot, attribute = name.partition(".")
        return owner in used and (not dot or dot + attribute in used)

    while more := set().union(*(names | uses for names, _, uses in definitions if any(map(is_used, names)))) - used:
        used = used | more
    return used


def _imports(trees: list[ast.Module], used: set[str]) -> str:
    plain, members = {"import sys"}, dict[str, set[str]]()
    for node in (node for tree in trees for node in tree.body):
        if isinstance(node, ast.Import) and (node.names[0].asname or node.names[0].name.partition(".")[0]) in used:
            plain.add(ast.unparse(node))
        elif isinstance(node, ast.ImportFrom) and not (node.module or "").startswith("cmpc"):
            members.setdefault(node.module or "", set()).update(used.intersection(alias.name for alias in node.names))
    lines = sorted(plain) + [
        f"from {module} import {', '.join(sorted(names, key=lambda n: (not n.isupper(), n[0].islower(), n.lower())))}"
        for module, names in sorted(members.items())
        if names
    ]
    standard, numpy = (
        [line for line in lines if bool(re.match(r"\w+ numpy", line)) is wanted] for wanted in (False, True)
    )
    return "\n".join([*standard, "", *numpy])
