"""Putting definitions after those that they need."""

from collections.abc import Mapping

from cmpc.dsl.diagnostics import Reporter
from cmpc.dsl.expressions import Ref


def dependency_order(needs: Mapping[str, list[Ref]], reporter: Reporter) -> list[str]:
    """Keep the written order where it is free; graphlib would not, and generated code follows this one.

    Each circle is reported, and cut where it closes.
    """
    done: dict[str, None] = {}
    for root in needs:
        path = {} if root in done else {root: iter(needs[root])}
        while path:
            name = next(reversed(path))
            ref = next(path[name], None)
            if ref is None:
                done[name] = None
                del path[name]
            elif ref.name in path:
                _report_circle([*path][[*path].index(ref.name) :], ref, reporter)
            elif ref.name in needs and ref.name not in done:
                path[ref.name] = iter(needs[ref.name])
    return list(done)


def _report_circle(names: list[str], closing: Ref, reporter: Reporter) -> None:
    shown = [name for name in names if "#" not in name] or ["a flow's rate"]
    hint = " needs ".join([*shown[:10], shown[0]])
    reporter.add("E203", f"'{shown[0]}' is defined in terms of itself", closing.span, hint)
