"""Build the documentation site. Any warning, such as a broken link, fails the build.

    python tools/build_site.py [--out FOLDER]

It needs the extra ``docs``. It uses no network, and runs no example.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parents[1]


def main() -> int:
    """Write the site, and return Sphinx's exit status."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "site")
    out = parser.parse_args().out
    # With a cache, Sphinx would not repeat the warnings of a page that has not changed.
    with tempfile.TemporaryDirectory() as cache:
        folders = ["-c", ROOT / "docs" / "site", "-d", cache, ROOT, out]
        status = build_main(["--fail-on-warning", "--nitpicky", "--quiet", *map(str, folders)])
    if status == 0:
        print(f"The site starts at {shutil.copy(out / 'README.html', out / 'index.html')}")
    return status


if __name__ == "__main__":
    raise SystemExit(main())
