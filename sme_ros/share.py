"""Where the package's data files are."""

from pathlib import Path


def share_directory() -> Path:
    """The folder that holds msg/ and config/: a checkout, or share/sme_ros under a prefix.

    It is found from this file's own place, so that it needs neither ROS nor a sourced environment.
    """
    parents = Path(__file__).resolve().parents
    for folder in (parents[1], *(prefix / "share" / "sme_ros" for prefix in parents)):
        if (folder / "package.xml").is_file():
            return folder
    raise FileNotFoundError(f"no share/sme_ros above {parents[0]}: reinstall sme_ros")
