"""Run the vignettes and write each as a Markdown page with SVG figures.

    python tools/render_vignettes.py [NAME ...]

A vignette is a script cut into cells by "# %%" lines; a "# %% [markdown]" cell is prose.
"""

import argparse
import contextlib
import io
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib import pyplot

import stantl

FOLDER = Path(__file__).resolve().parents[1] / "vignettes"


def markdown_table(table: pd.DataFrame) -> str:
    """A table that a git host shows as one."""
    table = table.reset_index(drop=not any(table.index.names))

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
        return "" if value is None else re.sub(r"([|*])", r"\\\1", str(value))

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(text, row))} |" for row in rows)


def render(script: Path, out: Path) -> None:
    """Run one vignette, and write its page into ``out``."""
    page: list[str] = []
    printed, figures = io.StringIO(), 0

    def flush() -> None:
        if printed.getvalue().strip():
            page.append(f"```text\n{printed.getvalue().rstrip()}\n```")
        printed.truncate(printed.seek(0))

    def show(*values: Any, **options: Any) -> None:
        if len(values) == 1 and isinstance(values[0], pd.DataFrame):
            flush()
            page.append(markdown_table(values[0]))
        else:
            print(*values, **options)

    def show_warning(message: Any, category: type, *_: Any) -> None:
        if issubclass(category, stantl.StantlWarning):
            print(f"StantlWarning: {message}")

    scope = {"__name__": "__main__", "__file__": str(script), "print": show}
    _, *cells = re.split(r"(?m)^# %%(.*)\n", script.read_text(encoding="utf-8"))
    for kind, text in zip(cells[::2], cells[1::2], strict=True):
        if "[markdown]" in kind:
            page.append(re.sub(r"(?m)^# ?", "", text).strip())
            continue
        page.append(f"```python\n{text.strip()}\n```")
        with contextlib.redirect_stdout(printed), warnings.catch_warnings():
            warnings.showwarning = show_warning
            exec(compile(text, script, "exec"), scope)
        flush()
        for number in pyplot.get_fignums():
            figures += 1
            figure, name = pyplot.figure(number), f"figures/{script.stem}-{figures}.svg"
            (out / "figures").mkdir(parents=True, exist_ok=True)
            figure.savefig(out / name, metadata={"Date": None, "Creator": None})
            page.append(f"![{figure.axes[0].get_xlabel()}]({name})")
        pyplot.close("all")
    page.append(f"*Rendered from [{script.name}]({script.name}).*")
    out.mkdir(parents=True, exist_ok=True)
    (out / f"{script.stem}.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")


def main() -> None:
    """Render the named vignettes, or all. Other options go to the vignettes."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*")
    parser.add_argument("--out", type=Path, default=FOLDER)
    args, sys.argv[1:] = parser.parse_known_args()
    scripts = {s.stem: s for s in sorted(FOLDER.glob("*.py")) if s.read_bytes().startswith(b"# %%")}
    if unknown := set(args.names) - scripts.keys():
        parser.error(f"no vignette {unknown.pop()!r}; choose from {', '.join(scripts)}")
    matplotlib.use("agg")
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "stantl"})
    sys.path.insert(0, str(FOLDER))
    for name in args.names or scripts:
        print(name, file=sys.stderr)
        render(scripts[name], args.out)


if __name__ == "__main__":
    main()
