"""Fuzz the parsers with atheris: `scripts/fuzz [--seconds S] [PREFIX]...`.

Each target runs in a process of its own. An input that crashes it, hangs it or fills the memory
is kept under `build/fuzz/`; `scripts/fuzz NAME --replay FILE` feeds it again.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

FINDINGS = Path("build/fuzz")


def fuzz(name, seconds):
    import atheris

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ["MAVDECK_HOME"] = str(folder / "home")
        with atheris.instrument_imports(include=["gcs", "onboard"], exclude=compiled_modules()):
            from tests.fuzz.target import all_targets

            target = all_targets()[name]
            seeds = target.seeds(folder)
            for seed in seeds:  # compiling and late imports must not count as a hang
                target.parse(seed, folder)
        corpus = FINDINGS / name / "corpus"
        corpus.mkdir(parents=True, exist_ok=True)
        for index, seed in enumerate(seeds):
            (corpus / f"seed-{index}").write_bytes(seed)
        options = [f"-max_total_time={seconds}", "-timeout=20", "-rss_limit_mb=3000"]
        options += ["-print_final_stats=1", f"-artifact_prefix={corpus.parent}/", str(corpus)]
        atheris.Setup([name, *options], lambda data: target.feed(data, folder))
        atheris.Fuzz()


def compiled_modules():
    """numba cannot compile instrumented bytecode, so its kernels get bounds checks instead."""
    return [
        ".".join(path.with_suffix("").parts)
        for package in ("gcs", "onboard")
        for path in Path(package).rglob("*.py")
        if "common.kernels" in path.read_text(encoding="utf-8")
    ]


def fuzz_each(names, seconds):
    environment = os.environ | {
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_CACHE_DIR": str(FINDINGS.resolve() / "compiled"),
    }
    failed = 0
    for name in names:
        command = [sys.executable, "-m", "tests.fuzz", name, "--child", f"--seconds={seconds}"]
        run = subprocess.run(command, env=environment, capture_output=True, check=False)
        output = (run.stdout + run.stderr).decode(errors="replace")
        inputs = re.search(r"number_of_executed_units: (\d+)", output)
        verdict = "FAILED" if run.returncode else "ok"
        print(f"{name:40} {inputs[1] if inputs else '?':>9} inputs  {verdict}", flush=True)
        if run.returncode:
            failed += 1
            print("\n".join(line[:300] for line in output.splitlines()[-45:]), flush=True)
    return 1 if failed else 0


def main():
    parser = argparse.ArgumentParser(prog="scripts/fuzz", description=__doc__)
    parser.add_argument("prefixes", nargs="*", metavar="PREFIX", default=[""])
    parser.add_argument("--seconds", type=int, default=30, help="for each target")
    parser.add_argument("--replay", type=Path, metavar="FILE")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        return fuzz(args.prefixes[0], args.seconds)

    from tests.fuzz.target import all_targets

    targets = all_targets()
    names = [name for name in targets if name.startswith(tuple(args.prefixes))]
    if not names:
        parser.error(f"no such target; there are: {', '.join(targets)}")
    if args.replay:
        with tempfile.TemporaryDirectory() as scratch:
            return targets[names[0]].feed(args.replay.read_bytes(), Path(scratch))
    return fuzz_each(names, args.seconds)


if __name__ == "__main__":
    sys.exit(main())
