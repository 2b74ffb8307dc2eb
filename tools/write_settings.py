"""Writes config/*_node.yaml and the manual's tables of parameters from the declared settings.

Run it with `make settings` after changing a setting. With --check it only lists the stale files.
"""

import json
import re
import sys
import textwrap
from pathlib import Path

from sme_ros.ros.nodes import NODES
from sme_ros.settings import Setting, settings_of

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs/nodes.md"
SHARED = "pose_node and views_node"


def example_file(node: str) -> str:
    """Return a parameter file that has each of the node's settings at its default."""
    lines = [
        f"# Every parameter of {node}, at its default. `make settings` writes this file.",
        f"/**/{node}:",
        "  ros__parameters:",
    ]
    for name, spec in settings_of(NODES[node].settings).items():
        text = _explanation(spec) + (" It can be set while the node runs." if spec.live else "")
        lines += textwrap.wrap(text, 100, initial_indent="    # ", subsequent_indent="    # ")
        lines += [f"    {name}: {json.dumps(spec.default)}", ""]
    lines += [
        "    # Inputs are best effort. If the diagnostics count lost messages, make one reliable:",
        f"    # qos_overrides.{NODES[node].topics[0]}.subscription.reliability: reliable",
    ]
    return "\n".join(lines) + "\n"


def table(title: str) -> str:
    """Return a node's table of parameters. What both pose nodes have is in the table `SHARED`."""
    pose, views = (settings_of(NODES[node].settings) for node in ("pose_node", "views_node"))
    shared = {name: spec for name, spec in pose.items() if views.get(name) == spec}
    settings = shared if title == SHARED else settings_of(NODES[title].settings)
    rows = ["| parameter | default | meaning |", "|---|---|---|"]
    for name, spec in settings.items():
        if title not in ("pose_node", "views_node") or name not in shared:
            default = f"`{json.dumps(spec.default)}`" if spec.default != "" else ""
            rows.append(
                f"| `{name}`{' †' if spec.live else ''} | {default} | {_explanation(spec)} |"
            )
    return "\n".join(rows) + "\n"


def _explanation(spec: Setting) -> str:
    choices = f" It is {spec.expected}." if spec.choices else ""
    return spec.description + choices


def main() -> int:
    """Write the files, or with --check return 1 if any of them would change."""
    files = {ROOT / f"config/{node}.yaml": example_file(node) for node in NODES}
    files[PAGE] = re.sub(
        r"(<!-- parameters: (.*?) -->\n).*?(?=<!-- end -->)",
        lambda marker: f"{marker[1]}\n{table(marker[2])}\n",
        PAGE.read_text("utf-8"),
        flags=re.DOTALL,
    )
    stale = [path for path, text in files.items() if path.read_text("utf-8") != text]
    for path in stale:
        print(path.relative_to(ROOT))
        if "--check" not in sys.argv:
            path.write_text(files[path], "utf-8")
    return int(bool(stale) and "--check" in sys.argv)


if __name__ == "__main__":
    sys.exit(main())
