"""The package away from its checkout: read-only, without extras, and not run by root."""

import re
import subprocess
import zipfile
from importlib.metadata import PathDistribution
from urllib.parse import urljoin

from packaging.utils import canonicalize_name

from tests.support.camps import write_camps
from tests.support.installed import CHECKOUT, dependencies
from tests.support.own_postgres import UNPRIVILEGED
from tests.support.processes import Process, answer, http_client, retrain, served_version
from tests.support.service import ADMIN_KEY


def test_the_wheel_holds_every_file_of_the_packages_and_nothing_else(wheel):
    sources = [path for package in ("app", "core", "migrations") for path in (CHECKOUT / package).rglob("*")]
    wanted = {path for path in sources if path.is_file() and "__pycache__" not in path.parts}
    with zipfile.ZipFile(wheel) as archive:
        assert {CHECKOUT / name for name in archive.namelist() if ".dist-info/" not in name} == wanted


def test_every_dependency_is_pinned(wheel):
    ratefield = PathDistribution(next(path for path in zipfile.Path(wheel).iterdir() if ".dist-info" in path.name))
    pinned = re.findall(r"(?m)^([\w.-]+)==", (CHECKOUT / "constraints.txt").read_text())
    needed = {canonicalize_name(found.name) for found in dependencies(ratefield, ["dev"])}
    assert "numba" in needed
    assert needed - {"ratefield", *map(canonicalize_name, pinned)} == set()


def test_the_main_job_runs_from_any_folder(installation, user_folder):
    write_camps(user_folder / "camps.csv")
    (user_folder / "app").mkdir()  # the user's own, which must not be taken for ours
    (user_folder / "app/__init__.py").write_text("raise SystemExit('the wrong app')")
    kernels = installation.lend_kernels(user_folder / "kernels")
    environment = {"NUMBA_CACHE_DIR": str(kernels), "RATEFIELD_ADMIN_KEY": ADMIN_KEY}
    as_user = {"cwd": user_folder, "env": environment, **UNPRIVILEGED}
    ratefield = installation.bin / "ratefield"

    service = Process([ratefield, "run", "camps.csv", "--port", "0"], user_folder / "log", **as_user)
    try:
        url = service.wait_for(lambda: re.search(r"curl (http://[^/]+)(\S+)\n", service.log))
        with http_client(url[1]) as client:
            assert answer(client.get(url[2]))["items"][0]["item_id"].startswith("a")
            assert retrain(client) == served_version(client)
            for page in ("/", "/docs"):
                assets = re.findall(r'<(?:script|link)\b[^>]*?(?:src|href)="(?!data:)([^"]+)"', client.get(page).text)
                assert assets
                assert all(asset.startswith(("/", "console/", "./")) and "//" not in asset for asset in assets)
                assert {client.get(urljoin(page, asset)).status_code for asset in assets} == {200}
        assert service.stop() == 0
    finally:
        service.kill()

    exported = subprocess.run([ratefield, "export"], capture_output=True, text=True, check=True, **as_user)
    assert len(exported.stdout.splitlines()) == 961
