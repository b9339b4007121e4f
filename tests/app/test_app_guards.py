"""The page is for one person on one computer, and what they bring is only data."""

import socket
import stat
import zipfile
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import expect
from user_of_page import LONG, choose, drop, enter, folder_of, go, tidy, zipped

MARKUP = "<img src=x id=injected onerror=alert(1)>"


def analyses(app):
    return set(app.home.glob("prwv-analyses/*"))


def test_it_listens_on_one_address_only(app):
    address = urlsplit(app.address)
    assert address.hostname == "127.0.0.1"
    with socket.socket() as own:  # Nothing else could take this port on another address if the app had them all.
        try:
            own.bind(("127.0.0.2", 0))
        except OSError:
            pytest.skip("this system has one loopback address")
    with socket.create_server(("127.0.0.2", address.port)) as own:
        assert own.getsockname() == ("127.0.0.2", address.port)


def test_without_the_token_or_under_another_name_nothing_is_served(app, browser):
    page, address = browser.new_page(), urlsplit(app.address)
    root = f"http://{address.netloc}"
    for wrong in (
        root,
        f"{root}/static/page.js",
        app.address[:-2] + "/",
        app.address.replace("127.0.0.1", "elsewhere.test"),
    ):
        assert page.goto(wrong).status == 403
        assert address.path.strip("/") not in page.content()
    assert page.goto(app.address).status == 200
    assert page.context.cookies() == []


def test_another_site_can_neither_post_nor_frame_it_even_with_the_token(app, browser):
    class Site(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            form = f'<form method="post" action="{app.address}"><button>Go</button></form>'
            self.wfile.write(f'<!DOCTYPE html>{form}<iframe src="{app.address}"></iframe>'.encode())

    before, page = analyses(app), browser.new_page()
    with HTTPServer(("127.0.0.1", 0), Site) as site:
        Thread(target=site.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{site.server_port}/")
        assert page.frames[1].locator("#upload").count() == 0
        with page.expect_response(app.address) as response:
            page.get_by_role("button").click()
        status = response.value.status
        page.close()
        site.shutdown()
    assert (status, analyses(app)) == (403, before)


def test_an_archive_cannot_reach_outside_its_folder(page, app, tmp_path):
    tidy(0, cells=9).to_csv(secret := tmp_path / "secret.csv", index=False)
    link = zipfile.ZipInfo("link.csv")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    escapes = {
        "up": "../../../../up.csv",
        "back": "..\\..\\back.csv",
        "root": f"{tmp_path}/root.csv",
        "drive": "C:/x.csv",
    }
    archives = {f"{name}.zip": zipped({"fine.csv": tidy(1), member: "x"}) for name, member in escapes.items()}
    drop(
        page,
        {**archives, "../own.csv": "x", "link.zip": zipped({link: str(secret)}), "cut.zip": archives["up.zip"][:99]},
    )
    expect(page.locator("#unsettled p", has_text="could lead outside its folder")).to_have_count(5)
    expect(page.locator("#unsettled")).to_contain_text("cut.zip: it is damaged")
    assert "9 tracks" not in page.text_content("body")
    kept = {path.name for path in folder_of(page).rglob("*") if path.is_file() and not path.is_symlink()}
    assert kept == {"page.json", "link.csv"}
    assert not [*app.home.rglob("up.csv"), *app.home.rglob("back.csv"), *tmp_path.glob("root.csv")]


def test_a_sample_sheet_cannot_reach_outside_its_folder(page, app):
    tidy(0, cells=9).to_csv(secret := app.home / "secret.csv", index=False)
    sheets = {
        f"{k}.csv": f"file,condition\n{path},a\n" for k, path in enumerate([secret, "../../../secret.csv", "~/x.csv"])
    }
    # The reader opens the objects of a biotracks package in its place.
    package = zipped({"objects.csv": f"file,condition\n{secret},cmso_\n", "links.csv": "x"})
    drop(page, {**sheets, "package.zip": package, "own.csv": tidy(1)})
    expect(page.locator("#unsettled p", has_text="is not among the files here")).to_have_count(3)
    expect(page.get_by_role("row", name="own.csv")).to_contain_text("14 tracks")
    expect(page.get_by_role("row", name="package").locator(".problem")).to_be_visible()
    assert "9 tracks" not in page.text_content("body")


def test_what_is_too_large_is_refused_before_it_is_sent_or_unpacked(page, tmp_path):
    with (huge := tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(2 * 10**9 + 1)
    expect(page.locator(".drop")).to_contain_text("up to 2 GB")
    with page.expect_event("load"):
        page.set_input_files("#upload", huge)
    huge.unlink()
    expect(page.locator("#unsettled")).to_contain_text("huge.csv: it is larger than the limit of 2 GB")
    drop(page, {"bomb.zip": zipped({"zeros.csv": bytes(10**8 + 1)})})
    expect(page.locator("#unsettled")).to_contain_text("bomb.zip: it holds more than the limit of 100 MB")
    # The server does not rely on the page: it answers while not a byte of the body has been sent.
    address = urlsplit(page.url)
    connection = HTTPConnection(address.netloc, timeout=60)
    connection.request("PUT", f"{address.path}?name=a.csv", headers={"Content-Length": str(3 * 10**9)})
    assert connection.getresponse().status == 413
    connection.close()
    assert not list((folder_of(page) / "tracks").iterdir())


def test_names_stay_text_and_no_formula_is_run(page, tmp_path):
    code = f"I(open('{tmp_path}/ran','w')) + 1"
    drop(page, {f"{name} {MARKUP}.csv": tidy(seed) for seed, name in enumerate("abcd")})
    go(page, "Columns and units of a")
    expect(page.locator("h1")).to_contain_text(MARKUP)
    go(page, "2. Experiment")
    with page.expect_event("load"):
        page.get_by_label("A further column").fill(code)
        page.keyboard.press("Enter")
    for name, level in zip("abcd", [MARKUP, MARKUP, "=1+1", "=1+1"], strict=True):
        enter(page, f"{code} of {name} {MARKUP}.csv", level)
    enter(page, f"condition of a {MARKUP}.csv", MARKUP)
    assert page.locator("input[name=design]:visible").count() == 0
    for forged in (code, f"plain:x` + {code} + `y", f"levels:x) + {code} + C(y"):
        form = urlencode({"design": ["crossed", forged]}, doseq=True)
        assert page.request.post(page.url, data=form, headers={"Content-Type": "application/x-www-form-urlencoded"}).ok
        assert page.request.get(page.url).ok
    choose(page, code, "as groups")
    assert page.locator("#injected").count() == 0
    go(page, "Get the answer")
    expect(page.locator("iframe")).to_be_visible(timeout=LONG)
    report = page.frame_locator("iframe")
    expect(report.locator("#answer")).to_contain_text(MARKUP)
    assert page.locator("#injected").count() == report.locator("#injected").count() == 0
    assert not (tmp_path / "ran").exists()
    assert ",'=1+1" in (folder_of(page) / "samples.csv").read_text("utf-8")
    for outside in ("../samples.csv", "..%2Fsamples.csv", "..%2F..%2Fpage.json"):
        assert page.request.get(f"{page.url}/measured/{outside}").status == 404
    assert page.request.get(f"{page.url}/measured/effects.csv").headers["content-disposition"].startswith("attachment")
