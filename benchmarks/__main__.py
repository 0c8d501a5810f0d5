"""`python -m benchmarks [CASE...]`: prints each figure beside its target."""

import os
import pkgutil
import sys
from importlib import import_module

# One core for every contender, unless a case says otherwise.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


def main() -> None:
    from benchmarks import cases

    known = [case.name for case in pkgutil.iter_modules(cases.__path__)]
    if unknown := [name for name in sys.argv[1:] if name not in known]:
        sys.exit(f"no such case: {', '.join(unknown)}. Choose from {', '.join(known)}")
    print("| What | Measured | Target | Detail |\n|---|---|---|---|")
    for name in sys.argv[1:] or known:
        for figure in import_module(f"benchmarks.cases.{name}").measure():
            target = f"{figure.goal} {figure.target:g}" if figure.goal else ""
            value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
            verdict = ", **missed**" if figure.missed else ""
            print(
                f"| {figure.what} | {value} {figure.unit} | {target}{verdict} | {figure.detail} |",
                flush=True,
            )


main()
