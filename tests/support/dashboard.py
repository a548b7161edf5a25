"""A triblue process that serves the dashboard, a publisher, and Chromium, all on loopback."""

import asyncio
import contextlib
import http.client
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

from tests.support.made_messages import wire
from tests.support.programs import TRIBLUE, free_port, listening, need, wait_for
from triblue.mqtt.endpoint import Endpoint
from triblue.mqtt.session import Outgoing, connect

_QUIET_BROWSER = (
    "--disable-background-networking",
    "--disable-component-update",
    # The first two build the address bar's menus, at a second for each page. The list replaces Playwright's.
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,AimEnabled,HttpsUpgrades,LensOverlay,"
    "MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PaintHolding,PreconnectToSearch",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Served:
    """`triblue ARGUMENTS --http ... --state-dir FOLDER`, as a context manager. It can be started again."""

    def __init__(self, folder, *arguments):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self.log = folder / f"triblue-{self.port}.log"
        self._arguments = [*arguments, "--http", f"127.0.0.1:{self.port}", "--state-dir", folder / "state"]

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen([*TRIBLUE, *map(str, self._arguments)], stdout=log, stderr=log)
        try:
            wait_for(self._healthy, "the dashboard")
        except BaseException:
            self.stop()
            raise

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()

    def request(self, path, body=None, **headers):
        """Status, text and headers."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            headers = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            return response.status, response.read().decode(), response.headers

    def api(self, name, **query):
        status, text, _ = self.request(f"/api/{name}?{urlencode(query)}")
        assert status == 200, text
        return json.loads(text)

    def _healthy(self):
        assert self.process.poll() is None, self.log.read_text()
        return listening(self.port) and self.request("/healthz")[0] == 200

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


def publish(port, messages, stem="triblue/lab/rx/", retain=False):
    """Sends (topic below `stem`, payload) pairs. In a thread: Playwright holds this one's event loop."""

    async def deliver():
        async with connect(Endpoint("127.0.0.1", port)) as session:
            for topic, payload in messages:
                await session.deliver([Outgoing(stem + topic, wire(payload), retain)])

    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, deliver()).result()


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    program = need("chromium", "chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET_BROWSER)
        try:
            yield browser
        finally:
            browser.close()


class Visit:
    """A page, with its console errors and the address of each request."""

    def __init__(self, browser, **options):
        options = {"viewport": {"width": 1440, "height": 900}} | options
        self.page = browser.new_page(**options)
        self.page.set_default_timeout(60_000)
        self.errors, self.requests = [], set()
        self.page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.add(request.url.partition("?")[0]))

    def go(self, **route):
        self.page.evaluate("hash => { location.hash = hash }", urlencode(route))

    def sees(self, text, within="body"):
        self.page.locator(within).get_by_text(text).locator("visible=true").first.wait_for()

    def wait_for_point(self, name, time):
        program = "([plot, time]) => document.querySelector(plot)?.data?.[0].x.includes(time)"
        self.page.wait_for_function(program, arg=[f"#{name} .plot", time])

    def plotted(self, name):
        """Waits until the plot has drawn a line. Gives {trace name: (times, values)}."""
        self.page.wait_for_selector(f"#{name} .plot:not([hidden]) .js-line", state="attached")
        traces = self.page.eval_on_selector(
            f"#{name} .plot", "plot => plot.data.map(t => [t.name, t.x, t.y])"
        )
        return {name: (times, values) for name, times, values in traces}
