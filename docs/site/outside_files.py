"""A MkDocs hook: the site gets the files outside docs/ that its pages link to, at the same paths less `../`."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    for name in sorted(set(re.findall(r"\]\(\.\./([^)#]+)", pages))):
        # MkDocs itself reports a link to a file that is not there.
        if (ROOT / name).is_file():
            files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    if "/" in page.file.src_uri:
        return markdown
    return markdown.replace("](docs/" if page.file.src_dir == str(ROOT) else "](../", "](")
