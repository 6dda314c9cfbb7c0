"""Currency signs and codes. One currency is never converted to another."""

from itertools import product

from hybridagg.files.spelling import Powers

# A sign or a word, the currencies that it can stand for, and its worth in them.
_DOLLARS = ("usd", "cad", "aud", "nzd", "sgd")
_CURRENCIES = {
    **dict.fromkeys(("$", "dollar", "dollars"), (_DOLLARS, 1.0)),
    **dict.fromkeys(("€", "euro", "euros"), (("eur",), 1.0)),
    **dict.fromkeys(("¢", "ct", "cent", "cents"), ((*_DOLLARS, "eur"), 0.01)),
    **dict.fromkeys(("p", "pence"), (("gbp",), 0.01)),
    **{code: ((code,), 1.0) for code in (*_DOLLARS, "eur", "gbp", "jpy", "cny")},
    "us$": (("usd",), 1.0),
    "£": (("gbp",), 1.0),
    "¥": (("jpy", "cny"), 1.0),
}


def in_currency(source: Powers, target: Powers) -> tuple[Powers, float]:
    """`source` with its currency spelt as `target` spells it, and the factor that this takes."""
    for (old, power), (new, wanted) in product(source, target):
        old_codes, old_worth = _CURRENCIES.get(old.lower(), ((), 1))
        new_codes, new_worth = _CURRENCIES.get(new.lower(), ((), 1))
        if power == wanted and set(old_codes) & set(new_codes):
            spelt = tuple((new if name == old else name, each) for name, each in source)
            return spelt, (old_worth / new_worth) ** power
    return source, 1.0
