"""Prints a C file that compiles only with headers that keep all that those in a folder declare.

A constant must keep its value, a function its type, and a field its type and its offset.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path


def require(condition: str, name: str) -> str:
    return f'_Static_assert({condition}, "{name} has changed");'


def check_struct(name: str, body: str) -> Iterator[str]:
    old, new = f"struct released_{name}", f"struct {name}"
    yield f"{old} {{{body}}};"
    for declaration in body.split(";")[:-1]:
        field = re.findall(r"(\w+)\s*(?:\)\s*\(|\[|$)", declaration)[0]
        types = ", ".join(f"__typeof__((({struct} *)0)->{field})" for struct in (old, new))
        yield require(f"__builtin_types_compatible_p({types})", f"the type of {name}.{field}")
        same_offset = f"offsetof({old}, {field}) == offsetof({new}, {field})"
        yield require(same_offset, f"the offset of {name}.{field}")


def check(declaration: str) -> Iterator[str]:
    if struct := re.fullmatch(r"struct (\w+) \{(.*)\};", declaration):
        yield from check_struct(struct[1], struct[2])
    elif enum := re.fullmatch(r"enum (\w+) \{(.*)\};", declaration):
        yield require(f"sizeof(enum {enum[1]})", enum[1])
        yield f"enum {{{enum[2].replace('FIELDSPAN_', 'RELEASED_FIELDSPAN_')}}};"
        for name in re.findall(r"FIELDSPAN_\w+", enum[2]):
            yield require(f"{name} == RELEASED_{name}", name)
    elif not re.fullmatch(r"struct \w+;", declaration):
        # A function or a typedef. Using it shows that it exists, and declaring it again its type.
        name = re.findall(r"(fieldspan_\w+)\)?[(;]", declaration)[0]
        yield f"extern __typeof__({name}) *released_{name};"
        yield declaration


def main(folder: Path) -> None:
    includes = "".join(f"#include <{header.name}>\n" for header in sorted(folder.glob("*.h")))
    command = ["cc", "-std=c11", "-E", "-P", "-dD", "-I", str(folder), "-"]
    text = subprocess.check_output(command, input=includes, text=True)
    print(includes)
    for name, value in re.findall(r"^#define (FIELDSPAN_\w+) (.+)$", text, re.MULTILINE):
        print(require(f"{name} == ({value})", name))
    code = " ".join(re.sub(r"(?m)^#.*", "", text).split())
    for declaration in re.findall(r"(?:[^;{]|\{[^}]*\})+;", code):
        if "fieldspan" in declaration:
            print(*check(declaration.strip()), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
