from urllib.parse import quote

from playwright.sync_api import expect

from tests.console.browsing import HOSTILE_ITEM, HOSTILE_TITLE, HOSTILE_USER


def neighbors(shop, kind, node, sign, **query):
    answer = shop.client.get(f"/{kind}/{quote(node, safe='')}/neighbors", params={"sign": sign, "n": 7, **query})
    return [neighbor["title"] or neighbor["id"] for neighbor in answer.json()["neighbors"]]


def test_walking_the_item_graph(tab, shop):
    page = tab.open("#/graphs")
    hubs = [hub["title"] for hub in shop.client.get("/graphs/presence/hubs?n=8").json()["hubs"]]
    expect(tab.card("Hubs").get_by_role("link")).to_have_text(hubs)
    expect(page.locator(".center .title")).to_have_text(hubs[0])

    page.get_by_label("Search the catalog").fill("<img")
    expect(page.get_by_label("Search results").get_by_role("link")).to_have_text([HOSTILE_TITLE])
    page.get_by_label("Search results").get_by_role("link").click()
    expect(page.locator(".center .title")).to_have_text(HOSTILE_TITLE)
    for sign, mark, dashes in (("positive", "+", "none"), ("negative", "−", "6px, 5px")):
        expect(page.locator(f"ul.{sign} .title")).to_have_text(neighbors(shop, "items", HOSTILE_ITEM, sign))
        expect(page.locator(f"ul.{sign} .sign").first).to_have_text(mark)
        expect(page.locator(f".edges.{sign} path").first).to_have_css("stroke-dasharray", dashes)

    expect(page.locator(".center")).to_be_focused()
    for key in ("Tab", "Tab", "Enter"):  # past the link to its page
        page.keyboard.press(key)
    expect(page.locator(".center .title")).to_have_text(neighbors(shop, "items", HOSTILE_ITEM, "positive")[0])
    page.go_back()
    expect(page.locator(".center .title")).to_have_text(HOSTILE_TITLE)
    page.get_by_role("link", name="Rated alike").click()
    rated_alike = neighbors(shop, "items", HOSTILE_ITEM, "positive", graph="rating")
    assert rated_alike
    expect(page.get_by_label("Liked by the same people").locator(".title")).to_have_text(rated_alike)


def test_from_a_user_to_similar_users_and_back(tab, shop):
    page = tab.open(f"#/user?id={quote(HOSTILE_USER, safe='')}")
    page.get_by_role("link", name="Users with similar taste").click()
    similar = neighbors(shop, "users", HOSTILE_USER, "positive")
    expect(page.get_by_label("Tend to agree").locator(".title")).to_have_text(similar)
    page.locator(".node").first.click()
    expect(page.locator(".center .title")).to_have_text(similar[0])
    page.get_by_role("link", name="See their list").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(f"User {similar[0]}")
