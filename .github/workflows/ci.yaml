name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      XDG_CACHE_HOME: /tmp/cache
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0}
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - uses: actions/setup-go@v5
        with: {go-version: "1.26", cache: false}
      - uses: actions/cache@v4
        with:
          path: /tmp/cache/edgewatt
          key: programs-${{ runner.arch }}-${{ hashFiles('tests/cluster/programs.py') }}
      # Built without root, so that the cache step can read the result.
      - run: make install && .venv/bin/python -m tests.cluster build
      - run: sudo --preserve-env env "PATH=$PATH" .ci/run
