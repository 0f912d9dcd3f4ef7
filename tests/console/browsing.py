"""What the browser tests share: awkward data, and a tab that notices whatever should not happen."""

import re

from playwright.sync_api import expect

from tests.support.service import ADMIN_KEY

HOSTILE_USER = '<b>o\'neil</b>/"50%" $HOME?#&é'
HOSTILE_ITEM = "</a><img src=x>/'%2F\"?#&"
HOSTILE_TITLE = '<script>document.title="hit"</script> \u202eספר "' + "W" * 120
HOSTILE_CATEGORY = "<i>a, b</i> & كتب"

_REFUSAL = re.compile(r"Failed to load resource: the server responded with a status of (\d+)")
_REPORT_VIOLATIONS = """
addEventListener("securitypolicyviolation", (event) => console.error(`Blocked by ${event.violatedDirective}`));
"""


class Tab:
    """`faults` collects errors, policy violations and requests beyond `allowed`; `refusals`, the error statuses."""

    def __init__(self, page, url):
        self.page, self.url = page, url
        self.allowed = [f"{url}/", "data:"]
        self.faults, self.refusals = [], []
        page.add_init_script(_REPORT_VIOLATIONS)
        page.on("console", self._note_message)
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("request", self._note_request)

    def open(self, address=""):
        self.page.goto(f"{self.url}/{address}")
        return self.settle()

    def go(self, name):
        self.page.get_by_role("navigation", name="Pages").get_by_role("link", name=name).click()
        expect(self.page).to_have_title(f"{name} · Ratefield")
        return self.settle()

    def settle(self):
        expect(self.page.locator("[aria-busy]")).to_have_count(0)
        return self.page

    def know_admin_key(self):
        self.page.add_init_script(f"sessionStorage.setItem('ratefield-admin-key', '{ADMIN_KEY}')")

    def enter_key(self, label, key):
        self.page.get_by_label(label, exact=True).fill(key)
        self.page.keyboard.press("Enter")

    def choose_file(self, text):
        file = {"name": "<u>mine.csv", "mimeType": "text/csv", "buffer": text.encode()}
        self.page.get_by_label("File to import").set_input_files(file)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def card(self, name):
        return self.page.get_by_role("region", name=name, exact=True)

    @property
    def recommended(self):
        return self.page.locator(".recommendations > li .title")

    def take_refusals(self):
        taken, self.refusals = set(self.refusals), []
        return taken

    def _note_message(self, message):
        if refusal := _REFUSAL.match(message.text):
            self.refusals.append(int(refusal[1]))
        elif message.type == "error":
            self.faults.append(message.text)

    def _note_request(self, request):
        if not request.url.startswith(tuple(self.allowed)):
            self.faults.append(f"A request was made to {request.url}")


def titles(answer):
    return [item["title"] for item in answer.json()["items"]]
