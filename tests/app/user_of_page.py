"""What a user does on the page, and the files that they bring."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import expect

import prwv_infer as prwv

LONG = 600_000  # Milliseconds for a run, whose first also compiles the kernels.
_DROP = """files => {
  const dataTransfer = new DataTransfer();
  for (const [name, bytes] of files) dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.querySelector(".drop").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
}"""


def spots(seed, v0=1.0, cells=14):
    """In pixels of 0.5 µm and frames of 2 min, with the headers of TrackMate."""
    tracks = prwv.simulate(v0=v0, tau_p=10, noise=0.1, cells=cells, frames=25, dt=2, seed=seed)
    x, y = ((tracks.positions + np.random.default_rng(seed).uniform(0, 400, (cells, 2))[tracks.cell]) / 0.5).round(2).T
    return pd.DataFrame(
        {"TRACK_ID": tracks.cell, "POSITION_X": x, "POSITION_Y": y, "FRAME": (tracks.t // 2).astype(int)}
    )


def tidy(seed, **options):
    table = spots(seed, **options)
    return (table * [1, 0.5, 0.5, 2]).set_axis(["track", "x [um]", "y [um]", "t [min]"], axis=1)


def as_bytes(content):
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    return content.encode() if isinstance(content, str) else content


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, as_bytes(content))
    return stream.getvalue()


def drop(page, files):
    with page.expect_event("load"):
        page.evaluate(_DROP, [[name, list(as_bytes(content))] for name, content in files.items()])


def press(page, name):
    """A button that stays on its screen."""
    page.get_by_role("button", name=name).click()
    settle(page)


def go(page, name):
    """A button or a link that loads a screen."""
    with page.expect_event("load"):
        page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name)).click()


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")
    settle(page)


def choose(page, label, option):
    page.get_by_label(label, exact=True).select_option(label=option)
    settle(page)


def settle(page):
    expect(page.locator("body")).not_to_have_attribute("aria-busy", "true")


def column(page, header):
    return [each.input_value() for each in page.locator(f'[data-cell$=".{header}"]').all()]


def folder_of(page):
    """The one that the page names."""
    return Path(page.locator("code").text_content())


def speaks_of_the_terminal(text):
    return re.findall(r"Traceback|--[a-z]+|prwv (?:inspect|measure|fit)", text)
