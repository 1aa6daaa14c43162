"""Benchmarks print their figures as Markdown, ready for docs/benchmarks.md."""

from itertools import chain


def print_table(heads, rows):
    for cells in chain([heads, ["---"] * len(heads)], rows):
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print()
