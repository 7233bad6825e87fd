"""Fails if source files import each other, directly or in a longer cycle."""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "src"

Module = tuple[str, ...]


def module_of(file: Path) -> Module:
    parts = file.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def flattened(tree: str) -> Iterator[str]:
    """The paths in a `use` tree, innermost braces first."""
    group = re.search(r"([\w:]*)\{([^{}]*)\}", tree)
    if group is None:
        yield from filter(None, tree.split(","))
        return
    paths = ",".join(group[1] + item for item in group[2].split(",") if item)
    yield from flattened(tree[: group.start()] + paths + tree[group.end() :])


def paths_in(file: Path) -> list[list[str]]:
    code = re.sub(r"//.*", "", file.read_text().split("#[cfg(test)]\nmod tests {")[0])
    # Within an inner module, `super` is the file itself.
    code = re.sub(r"^ +use super[^;]*;", "", code, flags=re.MULTILINE)
    use = r"\buse ([\w:][^;]*);"
    trees = [re.sub(r"\s+as \w+|\s", "", tree) for tree in re.findall(use, code)]
    inline = re.findall(r"(?<![\w$])(?:crate|super)(?:::\w+)+", re.sub(use, "", code))
    return [path.split("::") for tree in trees + inline for path in flattened(tree)]


def main() -> None:
    files = {module_of(file): file for file in SOURCE.rglob("*.rs") if file.stem != "main"}
    paths = {module: paths_in(file) for module, file in files.items() if "tests" not in module}

    def origin(module: Module, path: list[str]) -> Module:
        """The module that defines what `path` names, through any re-exports."""
        for step in path:
            if step in ("crate", "super"):
                module = () if step == "crate" else module[:-1]
            elif (*module, step) in files:
                module = (*module, step)
            else:
                from_children = (p for p in paths[module] if (*module, p[0]) in files)
                source = next((p for p in from_children if p[-1] == step), None)
                return module if source is None else origin(module, source)
        return module

    def is_local(module: Module, path: list[str]) -> bool:
        return path[0] in ("crate", "super") or (*module, path[0]) in files

    graph = {
        module: {origin(module, path) for path in own if is_local(module, path)} - {module}
        for module, own in paths.items()
    }
    cycles = []
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            break
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            graph[cycle[0]].discard(cycle[1])
            cycles.append(" imports ".join(str(files[m].relative_to(SOURCE)) for m in cycle))
    sys.exit("\n".join(cycles) or None)


if __name__ == "__main__":
    main()
