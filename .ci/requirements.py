"""Print the requirements of the package and of the extras named, one to a line.

pip can then install them while the extension compiles, rather than after it.
"""

import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # maturin installs it.

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def requirements(extras: list[str]) -> list[str]:
    found, own = [], PROJECT["name"] + "["
    for extra in extras:
        for line in PROJECT["optional-dependencies"][extra]:
            found += (
                requirements(line[len(own) : -1].split(",")) if line.startswith(own) else [line]
            )
    return found


if __name__ == "__main__":
    print(*PROJECT["dependencies"], *requirements(sys.argv[1:]), sep="\n")
