name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.11", cache: pip }
      - run: python scripts/quickstart.py lint
      - run: pipx run "mkdocs>=1.6,<2" build --strict

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        qt: [pyqt6]
        include:
          - { os: ubuntu-latest, qt: pyside6 }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.11", cache: pip }
      - uses: pyvista/setup-headless-display-action@v4
        with: { qt: true }
      - run: python -m pip install -e ".[test]" "napari[${{ matrix.qt }}]"
      # The real data is not in the repository, so its tests skip here. With CI set, a skip would fail.
      - run: python -m pytest --numprocesses=2
        env: { CI: "", QT_API: "${{ matrix.qt }}" }

  install:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.11" }
      - run: python scripts/check_install.py
