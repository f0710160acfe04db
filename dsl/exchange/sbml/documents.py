"""Opening an SBML file, and refusing by name whatever cannot be imported faithfully."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from cmpc.dsl import limits
from cmpc.dsl.checking.checker import model_text
from cmpc.dsl.diagnostics import Mistake, Reporter, Span

NAMESPACE = "urn:cmpc:sbml:1"
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_HARMLESS_PACKAGES = ("layout", "render", "groups")
_DEEPEST_XML = 400
# libSBML's numbers for its rules about notes, annotations, units and ontology terms, none of which changes a run
_COSMETIC_RULES = (range(10307, 10314), range(10401, 10600), range(10701, 10900), range(20401, 20422))


def place_of(element: Any) -> Span:
    line, column = max(1, element.getLine()), max(1, element.getColumn())
    return Span(line, column, line, column)


def refusal(element: Any, what: str, hint: str = "") -> Mistake:
    return Mistake("E702", f"a .cmp file cannot express {what}", place_of(element), hint)


def read_document(path: Path) -> tuple[Any, Reporter]:
    text = model_text(path, limits.TABLE_BYTES)
    reporter = Reporter(str(path), text)
    # The text is decoded already, whatever its own declaration says.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A(\s*)<\?xml\s[^>]*\?>", r"\1", text)
    with reporter:
        _vet(text)
    reporter.stop_on_errors()
    document = libsbml.readSBMLFromString(text)
    if document.getLevel() == 1:
        reporter.add("E702", "this is SBML Level 1, and cmpc reads Levels 2 and 3", place_of(document))
    elif document.getModel() is not None:
        for mistake in _refusals(document.getModel()):
            reporter.add(*mistake.args)
    reporter.stop_on_errors()
    for category in (
        libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
        libsbml.LIBSBML_CAT_MODELING_PRACTICE,
        libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    ):
        document.setConsistencyChecks(category, False)
    document.checkConsistency()
    for fault in map(document.getError, range(document.getNumErrors())):
        if fault.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_cosmetic(fault):
            detail = fault.getMessage().strip().splitlines()[-1].strip()[:300]
            reporter.add("E701", f"this is not valid SBML: {fault.getShortMessage()}", place_of(fault), detail)
    if document.getModel() is None and not reporter.has_errors:
        reporter.add("E701", "the file holds no SBML model", Span())
    reporter.stop_on_errors()
    return document, reporter


def _is_cosmetic(fault: Any) -> bool:
    is_of_looks = any(
        fault.getPackage() == name or f"package '{name}" in fault.getMessage() for name in _HARMLESS_PACKAGES
    )
    return is_of_looks or any(fault.getErrorId() in rules for rules in _COSMETIC_RULES)


def _vet(text: str) -> None:
    """Before libSBML sees it: no entities to fetch or expand, no nesting that would overflow its stack, no packages."""
    parser, depth = expat.ParserCreate(namespace_separator=" "), 0

    def refuse(code: str, message: str, hint: str = "") -> None:
        line, column = parser.CurrentLineNumber, parser.CurrentColumnNumber + 1
        raise Mistake(code, message, Span(line, column, line, column), hint)

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if not depth and tag.rpartition(" ")[2] != "sbml":
            refuse("E701", "this is XML, but not SBML")
        if (depth := depth + 1) > _DEEPEST_XML:
            refuse("E002", f"the XML is nested deeper than the limit of {_DEEPEST_XML}")
        # A package that is declared, but neither required nor used, changes nothing.
        used = [tag, *(key for key, value in attributes.items() if not key.endswith(" required") or value != "false")]
        for package in filter(None, map(_PACKAGE.match, used)):
            if package[1] not in _HARMLESS_PACKAGES:
                refuse("E702", f"a .cmp file cannot express the SBML package '{package[1]}'")

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "E701", "SBML has no DOCTYPE, and cmpc resolves no entity", "remove it"
    )
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        where = Span(error.lineno, error.offset + 1, error.lineno, error.offset + 1)
        raise Mistake("E701", f"this is not XML: {expat.ErrorString(error.code)}", where) from None


def _refusals(model: Any) -> Iterator[Mistake]:
    yield from (
        refusal(rule, "an algebraic rule") for rule in model.getListOfRules() if rule.isAlgebraic() and rule.isSetMath()
    )
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield refusal(reaction, f"the fast reaction '{reaction.getId()}'")
    for event in model.getListOfEvents():
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        if delay is not None and not (delay.isNumber() and delay.getValue() == 0):
            yield refusal(event, f"the delay of the event '{event.getId() or event.getName()}'")


def own_annotation(model: Any) -> dict[str, str]:
    """What `cmpc export` noted that SBML has no place for."""
    annotation = model.getAnnotation()
    for node in map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ():
        if node.getURI() == NAMESPACE:
            return {node.getAttrName(k): node.getAttrValue(k) for k in range(node.getAttributesLength())}
    return {}
