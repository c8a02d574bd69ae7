"""The pages of the site that are not in docs/: the README, the notebooks and the reference."""

import re
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import TagRemovePreprocessor

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"\[([^\[\]]*)\]\((?!\w+:|#)([^)#\s]+)(#[^)]*)?\)")
TOPICS = {
    "data": "Trials",
    "model": "Models",
    "specification": "Models",
    "fits": "Fits",
    "analysis": "Analyses",
    "report": "Analyses",
    "figures": "Figures",
    "life_table": "Life tables",
    "errors": "Errors and warnings",
}
# What a cell printed is set apart from its code, and scrolls if it is wide.
OUTPUTS = """{% extends "markdown/index.md.j2" %}
{% block stream %}\n<div class="output"><pre>{{ output.text | escape }}</pre></div>\n{% endblock %}
{% block data_text scoped %}
<div class="output"><pre>{{ output.data["text/plain"] | escape }}</pre></div>
{% endblock %}
{% block data_html scoped %}
<div class="output">{{ output.data["text/html"] }}</div>
{% endblock %}
{% block data_png %}
![The figure that this code draws]({{ output.metadata.filenames["image/png"] | path2url }})
{% endblock %}
"""


def notebook_pages():
    exporter = MarkdownExporter(raw_template=OUTPUTS)
    exporter.register_preprocessor(TagRemovePreprocessor(remove_cell_tags={"skip-execution"}), True)
    pages, listing = {}, []
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        text, resources = exporter.from_filename(str(path), {"unique_key": path.stem})
        title, _, body = text.strip().partition("\n")
        download = f"[Download this notebook]({path.name}) to run it in Jupyter or on Colab."
        pages[f"{path.stem}.md"] = f"{title}\n\n{download}\n{body}"
        pages |= {path.name: path.read_bytes()} | resources["outputs"]
        listing.append(f"1. [{title.lstrip('# ')}]({path.stem}.md)")
    pages = {"index.md": "\n".join(["# Worked examples\n", *listing])} | pages
    return {f"notebooks/{name}": content for name, content in pages.items()}


def reference_pages():
    stub = (ROOT / "bayespred" / "__init__.pyi").read_text(encoding="utf-8")
    entries = {topic: [] for topic in TOPICS.values()}
    for module, name in re.findall(r"^from \.([a-z][\w.]*) import \(?\s*(\w+)", stub, flags=re.M):
        topic = TOPICS.get(module.partition(".")[0], "Other names")
        entries.setdefault(topic, []).append(f"::: bayespred.{module}.{name}")
    return {
        f"reference/{topic.lower().replace(' ', '-')}.md": "\n\n".join([f"# {topic}", *names])
        for topic, names in entries.items()
    }


def relinked(text, folder, pages):
    """Links as they are on the site. A file from outside docs/ joins `pages`."""

    def moved(link):
        label, target, anchor = link[1], (folder / link[2]).resolve(), link[3] or ""
        if not (target.exists() and target.is_relative_to(ROOT)):
            return link[0]  # for MkDocs to report
        path = target.relative_to(ROOT).as_posix()
        if path in ("README.md", "notebooks"):
            path = "index.md" if path == "README.md" else "notebooks/index.md"
        elif target.is_dir():
            return label
        elif target.suffix == ".ipynb":
            path = path.removesuffix("ipynb") + "md"
        elif not path.startswith("docs/"):
            pages[path] = target.read_bytes()
        return f"[{label}]({path.removeprefix('docs/')}{anchor})"

    return LINK.sub(moved, text)


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = notebook_pages() | reference_pages()
    pages["index.md"] = relinked(readme, ROOT, pages)
    manual = [file for file in files.documentation_pages() if "/" not in file.src_uri]
    for file in manual:
        file.content_string = relinked(file.content_string, ROOT / "docs", pages)
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))

    def section(folder):
        return [name for name in pages if name.startswith(folder) and name.endswith(".md")]

    def place(name):
        """The order of the README's table of pages, with those that it lacks at the end."""
        found = readme.rfind(f"(docs/{name})")
        return found < 0, found

    config.nav = [
        {"Home": "index.md"},
        {"Notebooks": section("notebooks/")},
        *sorted((file.src_uri for file in manual), key=place),
        {"Reference": section("reference/")},
    ]
    return files
