"""Text for a console whose code page lacks some of our symbols."""

import sys
import unicodedata

_SPELLED = {
    "∞": "inf", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "±": "+/-", "×": "x", "·": "*",
    "°": " deg", "‖": "||", "→": "->", "⁺": "^+", "⁻": "^-", "²": "^2", "³": "^3",
}  # fmt: skip


def printable(text: str) -> str:
    """``text``, with what standard output cannot encode spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = (sign for sign in set(text) if not sign.encode(encoding, "ignore"))
    return text.translate({ord(sign): _spelled(sign) for sign in lacking})


def _spelled(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if name.startswith("GREEK"):
        return name.split()[-1].title() if sign.isupper() else name.split()[-1].lower()
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _SPELLED.get(sign, bare or "?")
