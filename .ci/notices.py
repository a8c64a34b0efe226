"""Print the licence notices of the crates that are compiled into the extension."""

import json
import subprocess
import sys
from pathlib import Path

HEAD = """The extension truesize._core holds code from the Rust standard library (MIT, copyright The
Rust Project Contributors) and from the crates below, whose source is published under these names.
Where a crate offers a choice of licences, truesize takes MIT. `make notices` writes this file.
"""
NO_FILE = "These crates declare the MIT licence, whose terms are above, and ship no copy of it.\n"


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--quiet", "--locked", "--features", "avx512"]
    return subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout


def notices(folder: Path) -> list[str]:
    files = sorted(folder.iterdir())
    licences = [file for file in files if file.name.upper().startswith("LICEN") and file.is_file()]
    chosen = [file for file in licences if "MIT" in file.name] or licences
    # Those of code that a crate has taken from elsewhere.
    further = [file for file in files if file.name.startswith(("COPYING.", "NOTICE"))]
    texts = [file.read_text("utf-8").strip() + "\n" for file in chosen + further]
    return texts + [NO_FILE] * (not chosen)


def main() -> None:
    edges = ("--edges", "normal,no-proc-macro", "--target", "all", "--prefix", "none")
    lines = cargo("tree", "--package", "truesize-bindings", *edges).splitlines()
    linked = {tuple(line.split()[:2]) for line in lines}
    holders: dict[str, list[str]] = {}
    for crate in json.loads(cargo("metadata", "--format-version", "1"))["packages"]:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in linked:
            for text in notices(Path(crate["manifest_path"]).parent):
                holders.setdefault(text, []).append(f"{crate['name']} {crate['version']}")
    ordered = sorted(holders, key=lambda text: (text == NO_FILE, holders[text], text))
    parts = [f"{'=' * 80}\n{', '.join(holders[text])}\n\n{text}" for text in ordered]
    sys.stdout.buffer.write("\n".join([HEAD, *parts]).encode())


if __name__ == "__main__":
    main()
