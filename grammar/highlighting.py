"""The Pygments lexer. Its patterns are the TextMate grammar's, so that the two cannot drift."""

import json
from importlib.resources import files

from pygments import token
from pygments.lexer import RegexLexer

# By the start of a scope's name; the first that fits serves.
_STYLES = {
    "comment": token.Comment.Single,
    "string": token.String.Double,
    "keyword.operator": token.Operator,
    "keyword": token.Keyword,
    "support": token.Name.Builtin,
    "variable.language": token.Name.Builtin.Pseudo,
    "variable": token.Name,
    "constant": token.Number,
    "punctuation": token.Punctuation,
}
_GRAMMAR = json.loads(files("cmpc.grammar").joinpath("editor/cmp.tmLanguage.json").read_text(encoding="utf-8"))
_RULES = [
    (rule["match"], next(style for scope, style in _STYLES.items() if rule["name"].startswith(scope)))
    for rule in _GRAMMAR["patterns"]
]


class CmpLexer(RegexLexer):  # type: ignore[misc]
    name = "cmp"
    aliases = ("cmp",)
    filenames = ("*.cmp",)
    tokens = {"root": [*_RULES, (r"\n|[^\S\n]+", token.Whitespace), (r".", token.Text)]}  # noqa: RUF012
