"""How long the page keeps its user waiting in Chromium, beside the command that it runs.

python benchmarks/page.py FILE... --wells FILE    # --wells saves 96 wells of a table as a file each, and drops those
"""

import argparse
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

PRWV = [sys.executable, "-m", "prwv_infer.cli"]


def wells(table, folder):
    """Their names say the condition, the day and the well."""
    labels, files = ["condition", "replicate", "well"], []
    for names, well in list(pd.read_csv(table, dtype=dict.fromkeys(labels, str)).groupby(labels))[:96]:
        files.append(folder / f"{'_'.join(names)}.csv")
        well.drop(columns=labels).to_csv(files[-1], index=False)
    return files


def seconds(action):
    """Those that it takes."""
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def on_page(page, address, files):
    """Seconds for reading, for the next screen, for an edit to be saved, until the answer, and until the report.

    The edit is made just before the answer is asked for, so that the tracks must be read again.
    """

    def loaded(action):
        with page.expect_event("load"):
            action()

    def edit():
        with page.expect_response(lambda response: response.request.method == "POST"):
            page.locator("#min_points").fill("3")

    def shown(selector):
        while not page.locator(selector).count():  # Playwright's own waiting looks only twice a second.
            page.wait_for_timeout(50)

    page.goto(address)
    read = seconds(lambda: loaded(lambda: page.set_input_files("#upload", files)))
    screen = seconds(lambda: loaded(page.get_by_role("button", name="Describe the experiment").click))
    page.locator("#filters > summary").click()
    saved = seconds(edit)
    answer = seconds(lambda: (loaded(page.get_by_role("button", name="Get the answer").click), shown(".printed pre")))
    return read, screen, saved, answer, answer + seconds(lambda: shown("iframe"))


def by_command(page):
    """Seconds until the answer and until the end, for the command that the page gives."""
    words = shlex.split(page.text_content("#commands pre"))[1:]
    began, folder = time.perf_counter(), page.text_content("#commands code")
    run = subprocess.Popen([*PRWV, *words], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    run.stdout.readline()
    answered = time.perf_counter()
    run.communicate()
    assert run.returncode == 0
    return answered - began, time.perf_counter() - began


def main():
    """Print the medians of runs that take turns."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--wells", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        cases = {file.name: [file] for file in args.files}
        cases |= {"96 files": wells(args.wells, Path(scratch))} if args.wells else {}
        with subprocess.Popen([*PRWV, "app", "--no-browser"], cwd=scratch, stdout=subprocess.PIPE, text=True) as app:
            try:
                address = app.stdout.readline().split()[-1]
                page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
                print("| Data | Read | Next screen | Edit saved | Answer | Report | Command's answer | Its report |")
                for name, files in cases.items():
                    runs = [(*on_page(page, address, files), *by_command(page)) for _ in range(args.repeats)]
                    print(f"| {name} | {' | '.join(f'{x:.2f}' for x in np.median(runs, axis=0))} |", flush=True)
            finally:
                app.terminate()


if __name__ == "__main__":
    main()
