# The checks of `python3 scripts/quickstart.py lint`, before each commit. See docs/contributing.md.
# They run in the project's own environment, so their versions are CI's.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: ruff format
        language: system
        types_or: [python, pyi]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(src/|pyproject\.toml$)
        pass_filenames: false
      - id: import-linter
        name: import-linter
        entry: lint-imports
        language: system
        files: ^(src/|pyproject\.toml$)
        pass_filenames: false
      - id: documentation
        name: docstrings and generated references
        entry: pytest -q tests/promises/test_docstrings.py tests/promises/test_references.py
        language: system
        files: ^(src/|scripts/references/|docs/(api|commands|study-file)\.md$)
        pass_filenames: false
