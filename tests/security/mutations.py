"""Seeded damage to bytes, to text and to decoded values."""

import re

NUMBERS = [0, -1, 1, 2, 255, 2**16, 2**31 - 1, 2**32, 2**53, 2**62, -(2**62), 2**64 - 1]
NUMBERS += [0.5, 1e-9, 5e-324, 1e9, 1e300, -1e300, float("inf"), float("nan")]
OTHERS = [None, True, "", "a", "b", "../x", "#", "\0", "é" * 300, [], [[]], {}, {"a": {}}]
WORDS = [
    *map(str, NUMBERS),
    "1e999",
    "1e-999",
    "1e99999999999999999999",
    "9" * 5000,
    "9" * 400,
    "-0",
    "²",
]
WORDS += ["", '""', "[]", "{}", "[[1]]", "null", "true", '"\\u0000"', '"\\ud800"', '"~nobody0/x"']
WORDS += ["[" * 2000, "[" * 200 + "]" * 200, '"', ",", "\n", "0001-01-01", "9999-12-31T23:59:60Z"]
WORDS += ['"' + "x" * 5000 + '"', '"."', "1979-05-27T07:32:00Z", "07:32:00", "0x" + "f" * 5000]
_TOKEN = re.compile(rb'"[^"\n]*"|[-+]?\d[\d.]*(?:e[-+]?\d+)?|\w+')
_NUMBER = re.compile(rb"[-+]?\d[\d.]*(?:e[-+]?\d+)?")


def damage_bytes(raw, rng):
    """Mostly near the start, where the headers are."""
    data = bytearray(raw)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(min(len(data), rng.choice([64, 160, len(data)])) + 1)
        size = rng.choice([1, 2, 4, 8])
        match rng.randrange(6):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + size]
            case 2:
                data[at:at] = rng.randbytes(size)
            case 3:
                data[at : at + size] = rng.randbytes(size)
            case _:
                at -= at % 2
                data[at : at + size] = rng.choice([b"\0", b"\xff", b"\x7f", b"\x80"]) * size
    return bytes(data)


def damage_text(raw, rng):
    """Keeps most of the syntax, so that the damage gets past the first parser."""
    if rng.random() < 0.15:
        return damage_bytes(raw, rng)
    for _ in range(rng.choice([1, 1, 2, 3])):
        tokens = list(rng.choice([_TOKEN, _NUMBER]).finditer(raw))
        if rng.random() < 0.15 or not tokens:
            lines = raw.split(b"\n")
            lines[rng.randrange(len(lines))] = rng.choice([b"", rng.choice(lines)])
            raw = b"\n".join(lines)
        else:
            token = rng.choice(tokens)
            word = rng.choice(WORDS).encode() if rng.random() < 0.85 else rng.choice(tokens)[0]
            raw = raw[: token.start()] + word + raw[token.end() :]
    return raw


def damage_value(value, rng):
    """A copy of nested maps and lists, with one part replaced, repeated or left out."""
    if isinstance(value, dict) and value and rng.random() < 0.97:
        key = rng.choice(list(value))
        if rng.random() < 0.05:
            return {k: v for k, v in value.items() if k != key}
        return value | {key: damage_value(value[key], rng)}
    if isinstance(value, list) and value and rng.random() < 0.9:
        if rng.random() < 0.1:
            return value * rng.choice([2, 60])
        at = rng.randrange(len(value))
        return [*value[:at], damage_value(value[at], rng), *value[at + 1 :]]
    is_number = isinstance(value, int | float)
    return rng.choice(NUMBERS if is_number and rng.random() < 0.85 else NUMBERS + OTHERS)
