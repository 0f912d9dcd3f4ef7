from playwright.sync_api import expect

from tests.support.service import ADMIN_KEY


def versions(shop):
    return shop.client.get("/admin/models").json()["models"]


def test_figures_rollback_and_a_rejected_version(tab, shop):
    rejected, newer, older = versions(shop)
    tab.know_admin_key()
    page = tab.open("#/models")
    errors = sorted(baseline["rmse"] for baseline in newer["report"]["baselines"].values())
    shown = tab.card("Better than guessing?").locator(".number")
    expect(shown).to_have_text([f"{rmse:.3f}" for rmse in (newer["metrics"]["rmse"], *errors)])
    expect(tab.card("How it learnt").locator("circle")).to_have_count(2 * len(newer["report"]["curve"]))
    expect(tab.card("Is its confidence honest?").locator("circle").first).to_be_visible()

    for label, version, notices in (("Roll back", older, 1), ("Activate", newer, 0)):
        tab.button(label).click()
        expect(page.get_by_role("row", name=version["version"])).to_contain_text("In use")
        expect(page.get_by_text("Scheduled training is paused")).to_have_count(notices)
        assert shop.client.get("/readyz").json()["model_version"] == version["version"]

    page.get_by_role("row", name=rejected["version"]).get_by_role("link").click()
    expect(page.get_by_text("rejected it. Worse than <b>before</b>.")).to_be_visible()
    expect(tab.button("Activate anyway")).to_be_visible()


def test_a_job_is_found_again_and_can_be_cancelled(tab, shop):
    tab.know_admin_key()
    page = tab.open("#/models")
    page.get_by_label("Model to train").select_option(label="The paper's model")
    tab.button("Retrain").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    page.reload()
    expect(tab.button("Retrain")).to_be_disabled()
    tab.button("Cancel").click()
    expect(page.get_by_text("Training was cancelled")).to_be_visible()
    expect(tab.button("Retrain")).to_be_enabled()
    [job] = shop.client.get("/admin/jobs").json()["jobs"]
    assert (job["status"], job["options"]["preset"]) == ("cancelled", "paper")


def test_the_key_can_be_declined_mistyped_and_forgotten(tab):
    page = tab.open()
    page.get_by_role("link", name="Models").click()
    tab.button("Not now").click()
    expect(page.get_by_role("alert")).to_contain_text("This needs the admin key.")
    tab.button("Try again").click()
    tab.enter_key("Admin key", "ключ")
    expect(page.get_by_text("That key was not accepted.")).to_be_visible()
    tab.enter_key("Admin key", f" {ADMIN_KEY} ")
    expect(tab.card("Versions")).to_be_visible()
    assert ADMIN_KEY not in page.url + page.content() + page.evaluate("JSON.stringify(localStorage) + document.cookie")
    tab.button("Forget key").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    assert tab.take_refusals() == {401}
