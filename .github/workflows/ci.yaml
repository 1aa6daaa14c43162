name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.part }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        part: [lint, test-unit, test-integration, test-kind]
    env:
      XDG_CACHE_HOME: /tmp/cache
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0}
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - uses: actions/setup-go@v5
        with: {go-version: "1.26", cache: false}
      - uses: mamba-org/setup-micromamba@v2
      - uses: actions/cache@v4
        with:
          # The kind tier's images are large, and only root can read them.
          path: |
            /tmp/cache/edgewatt/*-v[0-9]*
          key: ${{ matrix.part }}-${{ runner.arch }}-${{ hashFiles('tests/cluster/programs.py') }}
      - run: sudo --preserve-env env "PATH=$PATH" .ci/run ${{ matrix.part }}
