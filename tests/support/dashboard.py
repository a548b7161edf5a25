"""A triblue process that serves the dashboard, a publisher, and Chromium, all on loopback."""

import asyncio
import contextlib
import http.client
import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

from tests.support.made_messages import wire
from tests.support.programs import TRIBLUE, free_port, listening, need, wait_for
from triblue.mqtt.endpoint import Endpoint
from triblue.mqtt.session import Outgoing, connect

_POLL_MS = 50  # by default Playwright looks at each frame, and so makes the browser draw frames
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

    def give(self, broker, messages, stem="triblue/lab/rx/", retain=False):
        """As `publish`, and returns once the server has them all."""
        messages = list(messages)
        wanted = self._received() + len(messages)
        publish(broker.port, messages, stem, retain)
        wait_for(lambda: self._received() >= wanted, "the messages")

    def _received(self):
        return float(
            re.search(r"^triblue_messages_received_total (.+)", self.request("/metrics")[1], re.M)[1]
        )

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
    """A page, with its console errors and the address of each request.

    Plotly takes seconds to start. Without it the page draws its own sketches of the plots.
    """

    def __init__(self, browser, plotly=True, **options):
        options = {"viewport": {"width": 1440, "height": 900}} | options
        self.page = browser.new_page(**options)
        self.page.set_default_timeout(120_000)
        self.errors, self.requests = [], set()
        self.page.on("console", self._note)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.add(request.url.partition("?")[0]))
        if not plotly:
            self.page.route("**/plotly.min.js", lambda route: route.fulfill(content_type="text/javascript"))

    def _note(self, line):
        """A server that a test stops fails the requests under way, each in one of several ways."""
        if line.type == "error" and "net::ERR_" not in line.text:
            self.errors.append(line.text)

    def open(self, url, **route):
        self.page.goto(f"{url}#{urlencode(route)}", wait_until="commit")
        self.settle()
        return self

    def go(self, **route):
        self.page.evaluate("hash => { location.hash = hash }", urlencode(route))
        self.settle()

    def settle(self):
        """Waits until the view of the page's address is drawn whole."""
        program = "() => document.querySelector('main')?.dataset.loaded === location.hash"
        self.page.wait_for_function(program, polling=_POLL_MS)

    def click(self, target):
        """A mouse must be able to reach it. The click is then sent to it, since new data can move it."""
        target = self.page.locator(target) if isinstance(target, str) else target
        target.click(trial=True)
        target.dispatch_event("click")
        self.settle()

    def press(self, name, role="button"):
        self.click(self.page.get_by_role(role, name=name, exact=True))

    def wait_for(self, condition, what):
        """For a condition on the page, which only runs while Playwright is called."""
        return wait_for(lambda: self.page.wait_for_timeout(1) or condition(), what, 120)

    def sees(self, text, within="body"):
        self.page.locator(within).get_by_text(text).locator("visible=true").first.wait_for()

    def wait_for_point(self, name, time):
        program = "([plot, time]) => document.querySelector(plot)?.data?.[0].x.includes(time)"
        self.page.wait_for_function(program, arg=[f"#{name} .plot", time], polling=_POLL_MS)

    def plotted(self, name):
        """Waits until the plot has drawn a line. Gives {trace name: (times, values)}."""
        self.page.wait_for_selector(f"#{name} .plot:not([hidden]) .js-line", state="attached")
        traces = self.page.eval_on_selector(
            f"#{name} .plot", "plot => plot.data.map(t => [t.name, t.x, t.y])"
        )
        return {name: (times, values) for name, times, values in traces}
