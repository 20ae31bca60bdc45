"""MkDocs hooks that make the README the site's first page, and publish the source files that pages link to.

The pages are written to be read in the repository too, so their links are relative to it.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def on_files(files, config):
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    linked = {
        _in_repository(page, target)
        for page in files.documentation_pages()
        for target in LINK.findall(page.content_string)
    }
    for path in sorted(linked):
        if _on_site(path).startswith("source/") and (ROOT / path).is_file():
            files.append(File.generated(config, _on_site(path), abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown, page, **_):
    def relink(match):
        target = _on_site(_in_repository(page.file, match[0]))
        return posixpath.relpath(target, posixpath.dirname(page.file.src_uri) or ".")

    return LINK.sub(relink, markdown)


def _in_repository(page, target):
    """The path, from the repository's root, that a link on this page leads to."""
    folder = "" if page.src_uri == "index.md" else posixpath.dirname(f"docs/{page.src_uri}")
    return posixpath.normpath(posixpath.join(folder, target))


def _on_site(path):
    """Where the site keeps a file of the repository. Source is named as text, so that browsers show it."""
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"source/{path}.txt"
