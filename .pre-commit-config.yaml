# The quick checks of .ci/run, with the tools of the extra `dev`.
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff check, entry: ruff check --fix --force-exclude, language: system, types_or: [python, jupyter]}
      - {id: format, name: ruff format, entry: ruff format --force-exclude, language: system, types_or: [python, jupyter]}
      - {id: rooms, name: import-linter, entry: lint-imports, language: system, types: [python], pass_filenames: false}
      - {id: mypy, name: mypy, entry: mypy, language: system, types: [python], pass_filenames: false}
