"""The pages Try it and A user."""

import re
import shlex
import time
from urllib.parse import parse_qsl, quote, urlsplit

from playwright.sync_api import expect

from tests.console.browsing import HOSTILE_CATEGORY, HOSTILE_ITEM, HOSTILE_TITLE, HOSTILE_USER, titles


def visitor_list(shop, *ratings):
    given = [{"item_id": item_id, "rating": rating, "timestamp": time.time()} for item_id, rating in ratings]
    return titles(shop.client.post("/recommendations", json={"ratings": given, "n": 8}))


def test_a_visitors_list_follows_each_star_and_nothing_is_stored(tab, shop):
    stored = shop.client.get("/admin/export").text
    page = tab.open()
    expect(tab.recommended).to_have_text(visitor_list(shop))
    page.get_by_label("Search the catalog").fill("title b17")
    expect(page.get_by_role("radiogroup")).to_have_count(1)
    assert visitor_list(shop, ("b17", 5)) != visitor_list(shop, ("b17", 1))
    for stars in (1, 5):
        page.get_by_role("radio", name=f"{stars} of 5").check()
        expect(tab.recommended).to_have_text(visitor_list(shop, ("b17", stars)))
    expect(page.locator(".recommendations")).to_contain_text("Because you rated Title b17 5")
    expect(page.locator(".recommendations .badge").first).to_have_text(re.compile("New|Up|Down"))

    tab.button("Take back Title b17").click()
    expect(tab.recommended).to_have_text(visitor_list(shop))
    expect(page.get_by_role("radiogroup").get_by_role("radio", checked=True)).to_have_count(0)
    page.get_by_label("Search the catalog").fill("<no such>")
    expect(page.get_by_text("Nothing matches “<no such>”.")).to_be_visible()
    assert shop.client.get("/admin/export").text == stored


def test_rating_and_asking_why_need_only_the_keyboard(tab, shop):
    page = tab.open()
    page.get_by_label("Search the catalog").focus()
    page.keyboard.insert_text("<script>")
    expect(page.get_by_role("radiogroup")).to_have_count(1)
    for key in ("Tab", "Tab", "Space", "ArrowRight", "ArrowRight", "ArrowRight"):  # past the title
        page.keyboard.press(key)
    expect(page.get_by_role("radio", name="4 of 5")).to_be_focused()
    tab.settle()
    expect(tab.recommended).to_have_text(visitor_list(shop, (HOSTILE_ITEM, 4)))
    for key in ("Tab", "Tab", "Tab", "Tab", "Enter"):  # past the rating, Start over and the first title
        page.keyboard.press(key)
    expect(page.locator(".breakdown").first).to_be_visible()
    expect(page.locator(".breakdown").first).to_contain_text(HOSTILE_TITLE)


def test_an_answer_that_redraws_a_row_leaves_the_focus_in_it(tab):
    page = tab.open()
    page.get_by_label("Search the catalog").fill("title b17")
    expect(page.get_by_role("radiogroup")).to_have_count(1)
    held = []
    page.route("**/items?q=b17*", lambda route: held.append(route))
    with page.expect_request("**/items?q=b17*"):
        page.get_by_label("Search the catalog").fill("b17")
    page.get_by_role("radio", name="3 of 5").focus()
    held[0].continue_()
    tab.settle()
    assert page.evaluate("document.activeElement.ariaLabel") == "3 of 5"


def test_a_late_answer_does_not_replace_a_newer_one(tab):
    page = tab.open()
    held = []
    page.route("**/items?q=b17*", lambda route: held.append(route))
    with page.expect_request("**/items?q=b17*"):
        page.get_by_label("Search the catalog").fill("b17")
    page.get_by_label("Search the catalog").fill("a12")
    expect(page.get_by_label("Search results").locator(".title")).to_have_text(["Title a12"])
    with page.expect_request_finished(lambda request: "q=b17" in request.url):
        held[0].continue_()
    page.evaluate("fetch('healthz').then((response) => response.text())")  # lets the page take the late answer
    assert page.get_by_label("Search results").locator(".title").all_text_contents() == ["Title a12"]


def test_a_scale_unfit_for_stars_gets_a_menu(tab):
    page = tab.open()
    page.evaluate("""async () => {
        const { ratingInput } = await import("./console/scripts/parts/stars.js");
        const onrate = (rating) => (window.given = rating);
        document.body.append(ratingInput({ label: "Vote", scale: [-1, 0, 1], rating: -1, onrate }));
    }""")
    expect(page.get_by_label("Vote")).to_have_value("-1")
    for label, rating in (("0", 0), ("Rate", None)):
        page.get_by_label("Vote").select_option(label=label)
        assert page.evaluate("given") == rating


def test_a_user_shows_what_the_api_answers(tab, shop):
    page = tab.open("#/user")
    page.get_by_label("User id").fill("u25")
    page.keyboard.press("Enter")
    answer = shop.client.get("/users/u25/recommendations")
    expect(tab.recommended).to_have_text(titles(answer))
    expect(tab.card("Their ratings").get_by_role("listitem")).to_have_count(24)
    best, row = answer.json()["items"][0], page.locator(".recommendations > li").first
    expect(row.locator("dd")).to_have_text(
        [f"{best['map_rating']:g}", f"{best['confidence']:.0%}", re.compile("Low|Medium|High")]
    )
    heights = row.locator(".bars i").evaluate_all("(bars) => bars.map((bar) => bar.offsetHeight)")
    assert len(heights) == 5
    assert heights.index(max(heights)) + 1 == best["map_rating"]

    tab.open("#/user?id=nobody")
    expect(tab.card("Their ratings")).to_contain_text("Nobody with this id has rated anything")
    expect(tab.recommended).to_have_count(10)
    tab.open("#/user?id=..")
    expect(page.get_by_role("alert").first).to_contain_text("step in a path")


def test_the_copied_curl_line_gives_the_list_on_the_page(tab, shop):
    page = tab.open(f"#/user?id={quote(HOSTILE_USER, safe='')}")
    expect(page.get_by_role("heading", level=1)).to_have_text(f"User {HOSTILE_USER}")
    expect(tab.card("Their ratings")).to_contain_text("24 ratings")
    page.get_by_label("Ranking").select_option("expected_rating")
    page.get_by_label("Category").select_option("group b")
    page.get_by_role("slider", name="Novelty").fill("2")
    page.get_by_role("slider", name="Diversity").fill("0.5")
    expect(page.locator(".command")).to_contain_text("diversity=0.5")
    tab.button("Copy").click()
    expect(tab.button("Copied")).to_be_visible()
    program, url = shlex.split(page.evaluate("navigator.clipboard.readText()"))
    chosen = {"ranking": "expected_rating", "category": "group b", "novelty_weight": "2", "diversity": "0.5"}
    assert (program, dict(parse_qsl(urlsplit(url).query))) == ("curl", chosen | {"explain": "true"})
    answer = shop.client.get(url)
    assert answer.json()["user_id"] == HOSTILE_USER
    expect(tab.recommended).to_have_text(titles(answer))
    page.reload()
    expect(tab.recommended).to_have_text(titles(answer))

    tab.open("#/user?id=nobody")
    expect(page.get_by_role("heading", level=1)).to_have_text("User nobody")
    page.get_by_label("Category").select_option(HOSTILE_CATEGORY)
    expect(tab.recommended).to_have_text([HOSTILE_TITLE])
