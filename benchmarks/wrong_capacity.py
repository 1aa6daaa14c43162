"""A simulated day with a capacity figure that is wrong, beside one with the right figure.

python -m benchmarks.wrong_capacity
"""

from concurrent.futures import ProcessPoolExecutor

from benchmarks.markdown import print_table
from tests.request_sizes import Run

# A request's size, and how the plan differs.
CASES = {
    "Twice too high, with no query": (2, {"waiting": None}),
    "Twice too high": (2, {}),
    "3.5 times too high": (3.5, {}),
    "Half too low": (0.5, {}),
    "Half too low, with a `maxCapacityFactor` of 2": (0.5, {"most": 2}),
    "Half too low, with one of 4": (0.5, {"most": 4}),
    "Right, with one of 4": (1, {"most": 4}),
}


def periods(**fields):
    """The first hour, the second, and all after the first."""
    run = Run(**fields)
    first, second, rest = (run.between(*hours) for hours in ((0, 1), (1, 2), (2, 24)))
    return first, second, [(a + 22 * b) / 23 for a, b in zip(second, rest, strict=True)]


def row(name):
    size, fields = CASES[name]
    wrong, right = periods(size=size, **fields), periods(gop=10 * size)
    cells = (f"{o[0]:.2%}, {w / r:.2f}" for (o, w), (_, r) in zip(wrong, right, strict=True))
    return [name, *cells]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(row, CASES))
    print_table(["The figure is", "First hour", "Second hour", "Hours 2 to 24"], rows)
