"""Check your work on one assignment: python check.py a --id YOUR_ID

The grader runs the same checks on other cases. Exit status 0 means full marks.
"""

import argparse
import sys
from pathlib import Path

from kit import imports, worker
from kit.assignments import FILES, files_of, tasks_of
from kit.keys import read_class_key
from kit.marking import Work, mark

HERE = Path(__file__).resolve().parent


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("assignment", choices=FILES)
    parser.add_argument("--id", required=True, help="your id, as your instructor has it")
    arguments = parser.parse_args()
    try:
        key = read_class_key(HERE)
    except ValueError as error:
        parser.error(str(error))
    sys.stdout.reconfigure(errors="replace")  # Not every console has Greek letters.

    paths = [HERE / file for file in files_of(arguments.assignment)]
    files = {path.name: path.read_bytes() for path in paths if path.is_file()}
    # Your code runs in this process, so that `print` and `breakpoint` work.
    work = Work(arguments.id, key, files, lambda file, *call: worker.reply(HERE / file, *call))
    # The grader runs each file alone, so its neighbours must be out of reach here too.
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != HERE]
    tasks, total = tasks_of(arguments.assignment), 0
    for task in tasks:
        _, points, feedback = mark(task, work, key)
        print(f"{points}/{task.points}  {task.name}: {feedback}", flush=True)
        total += points
    for flag in imports.flags(files):
        print(f"The grader will flag this: {flag}")
    neighbours = {path.stem for path in HERE.iterdir() if path.suffix == ".py" or path.is_dir()}
    for use in imports.flags(files, neighbours):
        print(f"{use}, which the grader will not have; copy the code that you need into the file")
    possible = sum(task.points for task in tasks)
    print(f"{total} of {possible} points")
    return int(total < possible)


if __name__ == "__main__":
    sys.exit(main())
