"""A hook of MkDocs that adds the README as an unlisted page, so that the build checks its links into the manual."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = Path(config.config_file_path).with_name("README.md").read_text(encoding="utf-8")
    # The page lies one folder down, so a link that lacks `docs/` is broken here, as it is in the repository.
    content = readme.replace("](docs/", "](../")
    files.append(File.generated(config, "readme/index.md", content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return files
