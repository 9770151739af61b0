name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  tests:
    name: ${{ matrix.system }}, Python ${{ matrix.python }}, ${{ matrix.libraries }} libraries
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, windows-latest, macos-latest]
        libraries: [lowest, newest]
        include:
          - {libraries: lowest, python: "3.11"}
          - {libraries: newest, python: "3.13"}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install with the newest libraries
        if: matrix.libraries == 'newest'
        run: python -m pip install ".[test]"
      - name: Install with the lowest libraries
        if: matrix.libraries == 'lowest'
        run: |
          python .ci/lowest.py > "$RUNNER_TEMP/lowest.txt"
          python -m pip install --constraint "$RUNNER_TEMP/lowest.txt" ".[test]"
      - name: Run the README's example
        run: editcheck impute docs/firms/firms.csv
      - name: Run the tests
        run: pytest -n auto
        env:
          EDITCHECK_KERNELS: compiled

  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install ".[dev]"
      - run: ruff check . && ruff format --check . && mypy && lint-imports
