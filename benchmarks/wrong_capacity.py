"""A simulated day with a capacity figure that is wrong, beside one with the right figure.

python -m benchmarks.wrong_capacity
"""

from concurrent.futures import ProcessPoolExecutor

from benchmarks.markdown import print_table
from tests.request_sizes import Run

# A request's size, and whether the plan has a `waitingQuery`.
CASES = {
    "Twice too high, with no query": (2, None),
    "Twice too high": (2, "waiting"),
    "3.5 times too high": (3.5, "waiting"),
    "Half too low": (0.5, "waiting"),
}


def periods(**fields):
    """The first hour, the second, and all after the first."""
    run = Run(**fields)
    first, second, rest = (run.between(*hours) for hours in ((0, 1), (1, 2), (2, 24)))
    return first, second, [(a + 22 * b) / 23 for a, b in zip(second, rest, strict=True)]


def row(name):
    size, waiting = CASES[name]
    wrong, right = periods(size=size, waiting=waiting), periods(gop=10 * size)
    cells = (f"{o[0]:.2%}, {w / r:.2f}" for (o, w), (_, r) in zip(wrong, right, strict=True))
    return [name, *cells]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(row, CASES))
    print_table(["The figure is", "First hour", "Second hour", "Hours 2 to 24"], rows)
