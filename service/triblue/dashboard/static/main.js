// Starts the page: polls the server, and keeps the navigation, the banners and the current view up to date.
//
// A view has `element`, `show(live, source)` for what the poll brings, `load(source)` for its history,
// and `plots`. It may have `reveal()`, which scrolls to what a new address asks for.

import { commandOfClick, setAcceptable, standing } from "./alarm_rows.js";
import { fill, html } from "./dom.js";
import { empty } from "./parts.js";
import { linkTo, route, viewOf } from "./route.js";
import { get, sendCommand } from "./server.js";
import { followTheme } from "./theme.js";
import { AlarmsView } from "./views/alarms.js";
import { LinkView } from "./views/link.js";
import { Overview } from "./views/overview.js";
import { ReceiverView } from "./views/receiver.js";

const POLL_MS = 1000;
const ANSWER_MS = 5000; // a server that is frozen refuses nothing, and only stays silent
const HISTORY_MS = 2000;
const COMMAND_FAULT_MS = 30000;
const MAX_TABS = 8;
const VIEWS = new Map(Object.entries({ receiver: ReceiverView, link: LinkView, alarms: AlarmsView }));

const main = document.getElementById("view");
const faults = { server: null, history: null, command: null };
let live = null;
let answeredAt = 0;
let commandFaultTimer = null;
let current = null; // { key, view, source, hash }

/** Runs `work` for ever, never twice at once. The returned function cuts the pause short. */
function repeat(work, pause_ms) {
  let wake = () => {};
  let hurried = false;
  (async () => {
    for (;;) {
      hurried = false;
      await work().catch(reportError);
      if (!hurried) await new Promise((resolve) => setTimeout((wake = resolve), pause_ms));
    }
  })();
  return () => {
    hurried = true;
    wake();
  };
}

function showNavigation({ view, source: shown }) {
  const tab = (text, target, on, classes = "") => html(`a.${classes}`, { href: linkTo(target), "aria-current": on }, text);
  const active = live.sources.flatMap(standing).filter((alarm) => alarm.state === "active").length;
  const several = new Set(live.sources.map((source) => source.station)).size > 1;
  const listed = live.sources.filter((source) => live.sources.length <= MAX_TABS || source.id === shown);
  fill(
    document.getElementById("navigation"),
    tab("Overview", {}, !VIEWS.has(view)),
    tab(active ? `▲ Alarms (${active})` : "Alarms", { view: "alarms" }, view === "alarms", active ? "bad" : ""),
    listed.map((source) => tab(several ? source.id : source.name, viewOf(source), source.id === shown)),
  );
  document.querySelector(".brand").href = linkTo({});
  document.title = active ? `(${active}) triblue` : "triblue";
}

function showBanners() {
  const banner = (tone, text) => text && html(`p.${tone}`, {}, text);
  const noBroker = !faults.server && live?.connected === false;
  document.body.classList.toggle("lost", Boolean(faults.server));
  fill(
    document.getElementById("banners"),
    banner("bad", faults.server),
    banner("bad", noBroker && "The dashboard is not connected to the broker. Trying again."),
    banner("bad", faults.command),
    banner("warning", !faults.server && (faults.history ?? live?.history_problem)),
  );
}

function showView({ view: name, source: id }, picture) {
  const View = VIEWS.get(name) ?? Overview;
  const source = picture.sources.find((each) => each.id === id);
  const missing = (View === ReceiverView || View === LinkView) && !source;
  const key = JSON.stringify([name, id, missing]);
  if (key !== current?.key) {
    current?.view?.plots.forEach((plot) => plot.close());
    current = { key, view: missing ? null : new View() };
    const element = current.view?.element ?? empty(`The broker has told nothing of ${id ?? "this source"} yet.`);
    main.replaceChildren(element);
  }
  if (current.hash !== location.hash) {
    delete main.dataset.loaded;
    loadNow();
  }
  Object.assign(current, { source, hash: location.hash });
  current.view?.show(picture, source);
}

/** The last answer, as far as it still holds: nothing in it is live, and its data grows older. */
function withoutServer(last) {
  const passed_s = (performance.now() - answeredAt) / 1000;
  const aged = (source) => ({ ...source, state: "unknown", has_outage: true, age_s: source.age_s == null ? null : source.age_s + passed_s });
  return { ...last, sources: last.sources.map(aged) };
}

function showLatest() {
  showNavigation(route());
  showView(route(), faults.server ? withoutServer(live) : live);
}

async function poll() {
  const asked = route();
  try {
    const answer = await get("live", { source: asked.source }, ANSWER_MS);
    if (asked.source !== route().source) return; // it lacks the details of the source that is now shown
    live = answer;
    answeredAt = performance.now();
    faults.server = null;
  } catch {
    faults.server = "No connection to the dashboard's server: what you see is old. Trying again.";
  }
  showBanners();
  if (!live) return;
  setAcceptable(live.acceptable);
  showLatest();
}

/** `data-loaded` holds the address whose view is drawn whole, for whatever takes a picture of the page. */
async function loadHistory() {
  const { view, source, hash } = current ?? {};
  if (document.hidden || faults.server || hash !== location.hash) return;
  try {
    await view?.load(source);
    faults.history = null;
  } catch (error) {
    faults.history = `The history did not load: ${error.message}`;
    return;
  }
  if (view !== current.view || hash !== location.hash) return;
  showLatest();
  if (main.dataset.loaded !== hash) view?.reveal?.();
  main.dataset.loaded = hash;
}

const loadNow = repeat(loadHistory, HISTORY_MS);
const pollNow = repeat(poll, POLL_MS);

followTheme(document.getElementById("theme"), loadNow);
addEventListener("resize", loadNow);
addEventListener("plotly", loadNow);
addEventListener("hashchange", pollNow);
addEventListener("click", async (click) => {
  const order = await commandOfClick(click);
  if (!order) return;
  faults.command = null;
  clearTimeout(commandFaultTimer);
  try {
    await sendCommand(...order);
    pollNow();
  } catch (error) {
    faults.command = `The command had no effect: ${error.message}`;
    showBanners();
    commandFaultTimer = setTimeout(() => (faults.command = null), COMMAND_FAULT_MS);
  }
});
