"""Shared by the benchmarks: one core, and contenders that take turns so that drift hits them alike."""

import time

from relstudy.system.threads import one_thread


def best_seconds(contenders, repeats=5):
    """The shortest processor time of each named function, after one call that is not counted."""
    best = dict.fromkeys(contenders, float("inf"))
    with one_thread():
        for turn in range(repeats + 1):
            for name, function in contenders.items():
                start = time.process_time()
                function()
                if turn:
                    best[name] = min(best[name], time.process_time() - start)
    return best


def print_table(header, rows):
    """Prints Markdown, as the docs hold it."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)
