"""Benchmarks print their figures as Markdown, ready for docs/benchmarks.md."""


def print_table(heads, rows):
    for cells in (heads, ["---"] * len(heads), *rows):
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)
