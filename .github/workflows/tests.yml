name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

env:
  PYTHONSAFEPATH: "1" # the unbuilt gista/ must not shadow the installed one
  GISTA_EXPECT_BACKEND: compiled

jobs:
  suite:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # --vsenv chooses MSVC on Windows, as the wheels do, and does nothing elsewhere.
      - run: python -m pip install ".[test]" "-Csetup-args=-Dcompiled=enabled" "-Csetup-args=--vsenv"
      - run: python -c "import gista; gista.show_config()"
      - run: python -m pytest -q

  free-threaded:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: 3.14t
      - run: python -m pip install ".[sklearn]" pytest pandas -Csetup-args=-Dcompiled=enabled
      - run: python -m pytest -q tests/runtime tests/kernels

  checks:
    name: Linters, sanitizers, oldest dependencies and docs
    runs-on: ubuntu-latest
    container: python:3.11-bookworm # .ci/run is written for root on Debian 12
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      # Git builds the sdist, and distrusts a checkout that another user owns.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run
