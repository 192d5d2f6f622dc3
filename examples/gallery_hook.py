"""A MkDocs hook that runs each script in gallery/, and makes its page and the index. `nav` gives their order.

A script's docstring is a title, the text, and a last paragraph "Picture: <alt text>". Lines "# %% <heading>" divide
its code, and all parts but "The analysis" are folded away. It saves <its name>.png in the current folder.
An error, or a warning about the data, fails the build.
"""

import ast
import html
import io
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File
from PIL import Image

SCRIPTS = Path(__file__).parent / "gallery"
GRID = "display: grid; grid-template-columns: repeat(auto-fill, minmax(260px, 1fr)); gap: 24px"
THUMBNAIL = "width: 100%; aspect-ratio: 2; object-fit: contain; background: white; border: 1px solid #ddd"


def run(script):
    """Returns what the script prints, and its picture."""
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, script], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
        )
        if done.returncode or "DataWarning" in done.stderr:
            raise PluginError(f"{script} failed:\n{done.stderr}")
        get_plugin_logger("gallery").info(f"{script.name} took {time.perf_counter() - start:.0f} s")
        return done.stdout, Path(folder, f"{script.stem}.png").read_bytes()


def thumbnail(picture):
    image, small = Image.open(io.BytesIO(picture)), io.BytesIO()
    image.thumbnail((560, 560))
    image.save(small, "png")
    return small.getvalue()


def fenced(text, language="python"):
    return "\n".join([f"```{language}", text.strip("\n"), "```"])


def describe(source):
    """The title, the text and the alt text."""
    title, *text, alt = ast.get_docstring(ast.parse(source)).split("\n\n")
    return title, "\n\n".join(text).replace("](../../docs/", "](../"), alt.removeprefix("Picture: ")


def page(name, source, printed):
    title, text, alt = describe(source)
    imports, *rest = re.split(r"^# %% (.*)\n", source.split('"""', 2)[2], flags=re.MULTILINE)
    parts = {"Imports": imports} | dict(zip(rest[::2], rest[1::2], strict=True))
    blocks = [f"# {title}", text, f"![{alt}]({name}.png)", fenced(parts.pop("The analysis"))]
    if printed:
        blocks += ["The script prints:", fenced(printed, "text")]
    blocks.append(f"[Download the whole script]({name}.py), or unfold the rest of it:")
    for heading, code in parts.items():
        blocks.append(f"<details><summary>{html.escape(heading)}</summary>\n\n{fenced(code)}\n\n</details>")
    return "\n\n".join(blocks)


def on_files(files, config):
    def add(name, content):
        files.append(file := File.generated(config, f"gallery/{name}", content=content))
        return file

    listed = next(entry["Gallery"] for entry in config.nav if isinstance(entry, dict) and "Gallery" in entry)
    names = [Path(path).stem for path in listed[1:]]
    if unmatched := set(names) ^ {script.stem for script in SCRIPTS.glob("*.py")}:
        raise PluginError(f"The gallery's scripts and its entry in mkdocs.yml differ in {sorted(unmatched)}.")
    cards = []
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(run, (SCRIPTS / f"{name}.py" for name in names)))
    for name, (printed, picture) in zip(names, results, strict=True):
        source = (SCRIPTS / f"{name}.py").read_text("utf-8")
        add(f"{name}.py", source)
        add(f"{name}.png", picture)
        add(f"{name}.small.png", thumbnail(picture))
        url = add(f"{name}.md", page(name, source, printed)).url.removeprefix("gallery/")
        title, _, alt = map(html.escape, describe(source))
        image = f'<img src="{name}.small.png" alt="{alt}" style="{THUMBNAIL}">'
        cards.append(f'<a href="{url}">{image}<br>{title}</a>')
    introduction = (SCRIPTS / "README.md").read_text("utf-8")
    add("index.md", f'{introduction}\n<div style="{GRID}">{"".join(cards)}</div>\n')
    return files
