"""A hook of MkDocs that makes the README the manual's first page."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for name in ("CITATION.cff", "THIRD-PARTY-NOTICES"):
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files
