"""A MkDocs hook that adds the README and the Python reference to the manual's site."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("pose", "pose.tags", "pose.fusion", "sysid", "sets", "geometry")
OTHERS = (
    "io.pose.cameras.read_camera",
    "io.pose.objects.read_objects",
    "io.sysid.models.read_system",
    "cli.main",
)
POLICY = """# Python reference

These names are public: a program that uses them keeps working in every later release. Every other
module and name is internal, and may change. A release may add arguments and fields, reword a
reason, or return another bound that holds as well.
"""


def on_files(files: Any, config: Any) -> Any:
    """Add index.md, reference.md, and each file outside docs/ that a page links to."""
    readme = (ROOT / "README.md").read_text("utf-8")
    index = re.sub(r"\]\((?!\w+:|#)(docs/)?", lambda link: "](" if link[1] else "](../", readme)
    files.append(File.generated(config, "index.md", content=index))
    files.append(File.generated(config, "reference.md", content=_reference()))
    pages = "".join(page.content_string for page in files.documentation_pages())
    for path in set(re.findall(r"\]\(\.\./([^)#]+)", pages)):
        if (ROOT / path).is_file():
            files.append(File.generated(config, _copy_of(path), abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point the links that leave docs/ at the copies."""
    return re.sub(r"\]\(\.\./([^)#]+)[^)]*", lambda link: f"]({_copy_of(link[1])}", markdown)


def _copy_of(path: str) -> str:
    """Return the place of a repository's file in the site, where a browser shows it as text."""
    return f"files/{path}" if path.endswith((".png", ".jpg")) else f"files/{path}.txt"


def _reference() -> str:
    parts, seen = [POLICY], set()
    for package in (f"sme_ros.{name}" for name in PACKAGES):
        module = import_module(package)
        parts.append(f"## {package}\n\n{module.__doc__}")
        names = [name for name in module.__all__ if name not in seen]
        parts += [f"::: {package}.{name}\n    options: {{heading_level: 3}}" for name in names]
        seen.update(names)
    parts.append("## Files and the command")
    options = "{heading_level: 3, show_root_full_path: true}"
    parts += [f"::: sme_ros.{name}\n    options: {options}" for name in OTHERS]
    return "\n\n".join(parts)
