"""Types for numeric flags, so that a bad value is refused with its flag's name."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable


def positive(text: str) -> float:
    return _number(text, "a number above 0", lambda value: value > 0)


def non_negative(text: str) -> float:
    return _number(text, "a number, 0 or more", lambda value: value >= 0)


def whole(lowest: int, highest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        wanted = f"a whole number from {lowest} to {highest}"
        return int(_number(text, wanted, lambda n: n.is_integer() and lowest <= n <= highest))

    return parse


def _number(text: str, wanted: str, accepts: Callable[[float], bool]) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and accepts(value)):
        raise ArgumentTypeError(f"{text!r} is not {wanted}")
    return value
