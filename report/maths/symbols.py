"""The one place where a model's names and numbers become mathematical symbols."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from cmpc.report.maths.notation import GAP, Maths, Script, Token, joined, row, words

_SPELLED = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega varepsilon varphi vartheta"
)
GREEK = dict(zip(_SPELLED.split(), "αβγδϵζηθικλμνξπρστυϕχψωΓΔΘΛΞΠΣΥΦΨΩεφϑ", strict=True))
Symbol = tuple[Token, tuple[Token, ...]]


class Symbols:
    """Sets each name as a paper would, falling back on its spelling where two would look alike."""

    def __init__(self, names: Iterable[str]) -> None:
        self._symbols: dict[str, Symbol] = {}
        self._taken: set[Symbol] = set()
        for name in sorted(names, key=lambda name: (not name.isascii(), len(name))):
            self.add(name)

    def add(self, name: str) -> None:
        symbol = _split(name)
        # Some fonts have one glyph for both kinds of epsilon.
        twin = Token("letter", {"ε": "ϵ", "ϵ": "ε"}.get(symbol[0].text, "")), symbol[1]
        if symbol in self._taken or twin in self._taken:
            spelling = name if unicodedata.is_normalized("NFKC", name) else ascii(name)[1:-1]
            symbol = Token("code", spelling if spelling.isascii() else f"‘{spelling}’"), ()
        self._symbols[name] = symbol
        self._taken.add(symbol)

    def uses(self, letter: str) -> bool:
        return any(stem.text == letter for stem, _ in self._taken)

    def __call__(self, name: str, subscripts: Iterable[Maths] = ()) -> Maths:
        stem, own = self._symbols.get(name) or _split(name)
        extra = list(subscripts)
        # Beside I1, the element I[1] cannot be I with a subscript as well.
        if extra and any(other == stem and len(more) > len(own) for other, more in self._taken):
            return row(self(name), "[", joined(extra, ","), "]")
        return Script(stem, joined([*own, *extra], ",")) if own or extra else stem

    def element(self, name: str) -> Maths:
        """From a spelling such as `S[child,north]`."""
        array, _, labels = name.removesuffix("]").partition("[")
        return self(array, map(member, labels.split(",")) if labels else ())


def member(label: str) -> Token:
    """Upright, so that the member `a` is not taken for the loop variable."""
    return word(label) if label.isdigit() else Token("word", label)


def _split(name: str) -> Symbol:
    plain = name if name in GREEK.values() else unicodedata.normalize("NFKC", name)
    stem, *subscripts = plain.split("_")
    numbered = re.fullmatch(r"([^\W\d]+?)([0-9]+)", stem)
    if numbered:
        stem, subscripts = numbered[1], [numbered[2], *subscripts]
    if not stem or not all(subscripts) or (subscripts and len(stem) > 2 and stem not in GREEK and "_" in plain):
        stem, subscripts = plain, []
    return word(stem), tuple(map(word, subscripts))


def word(text: str) -> Token:
    letter = GREEK.get(text, text)
    if letter in GREEK.values() or re.fullmatch(r"[A-Za-z]", letter):
        return Token("letter", letter)
    return Token("digits" if re.fullmatch(r"[0-9]+", text) else "word", text)


def number(value: float | Decimal, digits: int = 6) -> Maths:
    """A float is rounded to `digits`; a decimal is shown whole."""
    if not math.isfinite(value):
        return words("undefined") if math.isnan(value) else row(*"−" * bool(value < 0), "∞")
    exact = (value if isinstance(value, Decimal) else Decimal(f"{value:.{digits}g}")).copy_abs()
    _, figures, _ = exact.as_tuple()
    significant, power = "".join(map(str, figures)).strip("0"), exact.adjusted()
    minus = "−" * bool(value < 0)
    if significant and not -5 < power < 9:
        ten = Script(Token("digits", "10"), above=row(*"−" * (power < 0), Token("digits", str(abs(power)))))
        mantissa = f"{significant[0]}.{significant[1:]}".rstrip(".")
        return row(*minus, ten) if mantissa == "1" else row(*minus, Token("digits", mantissa), "×", ten)
    whole, _, part = f"{exact:f}".partition(".")
    groups = f"{int(whole):,}".split(",") if len(whole) > 4 else [whole]
    groups[-1] = f"{groups[-1]}.{part.rstrip('0')}".rstrip(".")
    return row(*minus, joined([Token("digits", group) for group in groups], GAP))
