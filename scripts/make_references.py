"""Generate the manual's reference pages from the definitions in the source.

    python scripts/make_references.py

A test fails if a page is out of date.
"""

from pathlib import Path

from references import api, commands, findings, study_file

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = {
    "api.md": api.make_page,
    "commands.md": commands.make_page,
    "findings.md": findings.make_page,
    "study-file.md": study_file.make_page,
}

if __name__ == "__main__":
    for name, make_page in PAGES.items():
        (DOCS / name).write_text(make_page(), encoding="utf-8", newline="\n")
