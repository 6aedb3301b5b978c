"""Drives each part of the page in headless Chromium."""

import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from conftest import BINARY, Serve
from playwright.sync_api import Browser, Page, expect, sync_playwright

RULES = """hot(Z) :- temp(Z,C), C > 90.
alarm(Z) :- hot(Z), not muted(Z).
#show alarm/1.
"""
HOSTILE = r'''"<img src=x onerror=\"document.title='hit'\"></button>\n<script>"'''

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """A page that must raise no error, and call no other host."""
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


def test_each_part_follows_the_shots(serve: Serve, page: Page) -> None:
    service = serve(RULES)
    page.goto(service.url)
    expect(page.locator("#now")).to_contain_text(f"curl {service.url}/shots")
    service.shot(add=["temp(east,95)", "temp(north,99)", "temp(west,20)"])
    expect(page.locator("#now .atom")).to_have_text(["alarm(east)", "alarm(north)"])
    service.shot(remove=["temp(north,99)"])
    service.shot(add=["temp("])
    expect(page.locator("#now .atom")).to_have_text(["alarm(east)"])
    expect(page.locator("#turns li").first).to_contain_text("−alarm(north)")
    expect(page.locator("#refusals")).to_contain_text("request:1")
    expect(page.locator("#summary")).to_contain_text("Shot 2")

    page.locator("#now .atom").click()
    expect(page.locator("#reasons")).to_contain_text("alarm(Z) :- hot(Z), not muted(Z).")
    expect(page.locator("#reasons")).to_contain_text("temp(east,95) is a fact")
    page.fill("#why-atom", "hot(west)")
    page.press("#why-atom", "Enter")
    expect(page.locator("#reasons")).to_contain_text("fails at 20 > 90")

    page.fill("#try-add", "muted(east)\ntemp(south,91)")
    page.get_by_role("button", name="Try").click()
    expect(page.locator("#tried li")).to_have_text(["+alarm(south)", "−alarm(east)"])
    expect(page.locator("#now .atom")).to_have_text(["alarm(east)"])

    expect(page.locator("#chart rect").first).to_be_attached()
    expect(page.locator("#percentiles")).to_contain_text("dataflow")
    expect(page.locator("#costliest")).to_contain_text("hot(Z) :- temp(Z,C)")


def test_a_hostile_atom_stays_text(serve: Serve, page: Page) -> None:
    service = serve(RULES + f"temp({HOSTILE},99) :- on.")
    page.goto(service.url)
    expect(page.locator("#connection")).to_have_text("Live")
    service.shot(add=["on"])
    service.shot(add=[f"p({HOSTILE} <b>"])
    page.locator("#now .atom").click()
    page.fill("#try-remove", "on")
    page.get_by_role("button", name="Try").click()
    for part in ["#now", "#reasons", "#turns", "#tried"]:
        expect(page.locator(part)).to_contain_text(f"alarm({HOSTILE})")
    expect(page.locator("#refusals li")).to_have_count(1)
    assert (page.locator("main img, main script, main b").count(), page.title()) == (0, "Overground")


def test_it_says_when_the_server_is_lost_and_catches_up(serve: Serve, page: Page) -> None:
    service = serve(RULES, "--state", "kept")
    service.shot(add=["temp(east,95)"])
    page.goto(service.url)
    expect(page.locator("#now .atom")).to_have_text(["alarm(east)"])
    service.kill()
    expect(page.get_by_role("alert")).to_be_visible()
    service.start()
    service.shot(facts=["temp(west,95)"])
    expect(page.locator("#now .atom")).to_have_text(["alarm(west)"])
    expect(page.get_by_role("alert")).to_be_hidden()


def test_it_draws_few_of_100000_atoms_and_works_by_keyboard(serve: Serve, page: Page) -> None:
    service = serve(RULES)
    service.shot(add=["temp(1..100000,95)"])
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(service.url)
    expect(page.locator("#count")).to_have_text("100,000 atoms")
    service.shot(add=["muted(2)", "temp(0,91)"])
    expect(page.locator("#now .atom").first).to_have_text("alarm(0)")
    assert page.locator("#now .atom").count() < 100
    page.keyboard.press("/")
    page.keyboard.type("(9999")
    expect(page.locator("#count")).to_have_text("11 of 100,000 atoms")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#reasons")).to_contain_text("temp(9999,95) is a fact")
    assert page.locator("html").evaluate("root => root.scrollWidth") <= 360


def test_it_asks_for_the_token(serve: Serve, page: Page, tmp_path: Path) -> None:
    (tmp_path / "token").write_text("s3cret")
    page.goto(serve(RULES, "--token-file", "token").url)
    page.fill("#token", "wrong")
    page.press("#token", "Enter")
    expect(page.locator("#token-wrong")).to_be_visible()
    page.fill("#token", "s3cret")
    page.press("#token", "Enter")
    expect(page.locator("#connection")).to_have_text("Live")


def test_the_command_of_the_readme_shows_a_live_page(page: Page) -> None:
    root = Path(__file__).resolve().parents[2]
    [command] = [line for line in (root / "README.md").read_text().splitlines() if "overground serve" in line]
    command = command.replace("target/release/overground", str(BINARY)) + " --listen 127.0.0.1:0"
    with subprocess.Popen(command, shell=True, cwd=root, stderr=subprocess.PIPE, start_new_session=True) as shell:
        try:
            assert shell.stderr
            page.goto(next(line for line in shell.stderr if line.startswith(b"listening")).split()[-1].decode())
            expect(page.locator("#now .atom").first).to_be_visible()
        finally:
            os.killpg(shell.pid, signal.SIGKILL)
