// The station holds all state. This shows what it sends, and passes on scans and touches.
import { addKeys } from "./keys.js";
import * as scanner from "./scanner.js";
import { play } from "./sounds.js";
import * as tiles from "./tiles.js";

const SILENCE_MS = 4000; // The station answers within a quarter of a second.
const RETRY_MS = 1000;
const DOUBLE_SCAN_MS = 2000;
const LINE_END_MS = 400; // An Enter this soon after a scan is the second half of its CR LF.
const SMALLEST_FIT = 0.5;

const $ = (id) => document.getElementById(id);
const serial = $("serial");
let view = null; // Null while the station is lost.
let drawn = {};
// The site of each start that has been asked for, and not yet answered. Without tiles, and for all
// sites at once, a site is undefined.
const starting = [];
const stops = new Map();
let lastScan = { text: null, time: -Infinity };
let turn = Promise.resolve();
let toastTimer;

const socketOf = (site, of = view) => (site ? of?.sites[site] : of);
const isStarting = (site) => starting.includes(site);
const stopsAt = (site) => (stops.get(undefined) ?? 0) + (site ? (stops.get(site) ?? 0) : 0);

async function refresh(query = "") {
  const reply = await fetch(`/page/now${query}`, { signal: AbortSignal.timeout(SILENCE_MS) });
  show(await reply.json());
}

async function follow() {
  for (;;) {
    try {
      await refresh(view ? `?seen=${view.version}` : "");
    } catch {
      lose();
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

function lose() {
  view = null;
  drawn = {};
  closeDialogs();
  tiles.choose();
  document.querySelectorAll("#stage, .face[id]").forEach((each) => each.replaceChildren());
  $("lost").hidden = false;
  document.body.dataset.look = "lost";
}

function show(next) {
  const before = view?.boot === next.boot ? view : null;
  if (before && next.version < before.version) return;
  if (next.language !== document.documentElement.dataset.language) return location.reload();
  view = next;
  for (const [id, html] of Object.entries(view.regions)) {
    if (drawn[id] !== html) $(id).innerHTML = drawn[id] = html;
  }
  document.body.dataset.look = view.look;
  document.body.classList.toggle("testing", view.running);
  $("lost").hidden = true;
  $("pause").hidden = !view.feeding;
  showEntry();
  $("approve").querySelector("[name=pin]").hidden = !view.needsPin;
  if ($("progress")) {
    $("progress").value = view.fraction;
    $("left").textContent = view.left;
  }
  showStarting();
  if (view.version !== before?.version) fit();
  if (before) react(before);
  refocus();
}

function showEntry() {
  if (!view) return;
  const site = tiles.chosen;
  const lacksSite = Boolean(view.sites) && !site;
  const isTaken = (lacksSite && !view.hasHandler ? false : socketOf(site).running) || view.feeding;
  $("start").disabled = isTaken || (lacksSite && !view.hasHandler);
  $("type").disabled = isTaken || lacksSite;
  const prompt = site ? "chosen" : view.numbered ? "numbered" : lacksSite ? "unchosen" : "scanned";
  serial.placeholder = view.running && !view.sites ? "" : serial.dataset[prompt].replace("{site}", site);
}

function showStarting() {
  if (view?.sites) tiles.draw(view.sites, isStarting);
  else document.body.classList.toggle("starting", starting.length > 0 && !view?.running);
}

// A long text in a long language makes the stage or a tile smaller, and is never cut off.
function fit() {
  for (const stage of document.querySelectorAll("#stage, .news")) {
    for (let scale = 1; scale > SMALLEST_FIT; scale -= 0.05) {
      stage.style.setProperty("--fit", scale);
      if (stage.scrollHeight <= stage.clientHeight && stage.scrollWidth <= stage.clientWidth) break;
    }
  }
}

function react(before) {
  for (const site of view.sites ? Object.keys(view.sites).map(Number) : [undefined]) {
    const [now, then] = [socketOf(site), socketOf(site, before)];
    if (now.run !== then.run && site === tiles.chosen) {
      // Nothing may cover Stop or a verdict, or be left half typed for the next chip.
      closeDialogs();
      if (serial.value) dropScan();
      tiles.choose();
    }
    if (now.look !== then.look || now.run !== then.run) play(now.look);
    if (now.presses > then.presses && !openDialog()) {
      if (site) chooseSite(site);
      else pressStart(() => toast($("toast").dataset.empty));
    }
  }
}

// The site always comes before the serial, so that one stray scan cannot shift all that follow.
function chooseSite(site) {
  if (serial.value || scanner.isScanning()) dropScan();
  lastScan = { text: null, time: performance.now() };
  const socket = view?.sites[site];
  const isFree = socket && !socket.running && !isStarting(site) && !view.feeding;
  tiles.choose(isFree ? site : undefined);
  if (isFree) $("toast").hidden = true;
  else toast($("toast").dataset[socket ? "busy" : "off"].replace("{site}", site));
}

async function post(path, body = {}) {
  try {
    const reply = await fetch(path, { method: "POST", body: JSON.stringify(body), priority: "high" });
    const { shown, error } = await reply.json();
    return { status: reply.status, problem: shown ?? error };
  } catch {
    lose();
    return {};
  }
}

// Scans reach the station in the order in which they were made, however long one of them takes.
const inTurn = (action) => (turn = turn.then(action));

// The last verdict goes at once, and stays hidden until the station's reply has been drawn.
async function start(path, body = {}, site = tiles.chosen) {
  if (!view || (socketOf(site).running && (site || !view.sites))) return;
  const [run, stopsBefore] = [socketOf(site).run, stopsAt(site)];
  const wasStopped = () => stopsAt(site) > stopsBefore;
  starting.push(site);
  tiles.choose();
  showStarting();
  $("toast").hidden = true;
  const { status, problem } = await inTurn(() => (wasStopped() ? {} : post(path, { ...body, site, after: run })));
  if (wasStopped()) await post("/api/stop", { site }); // The first one may have overtaken the start.
  await refresh().catch(lose);
  starting.splice(starting.indexOf(site), 1);
  showStarting();
  fit();
  const isShown = status !== 409 && socketOf(site)?.run !== run && (site || !view?.sites);
  if (problem && !isShown) toast(problem);
}

function stop(site) {
  stops.set(site, (stops.get(site) ?? 0) + 1);
  post("/api/stop", { site });
}

async function choose(fields) {
  const { problem } = await inTurn(() => post("/api/setup", fields));
  if (problem) toast(problem);
}

const labelKind = (text) => scanner.labelKind(text, view?.scanPrefix ?? "");

function submitScan() {
  const text = serial.value.trim();
  const now = performance.now();
  serial.value = "";
  if (!text && now - lastScan.time < LINE_END_MS) return;
  const site = view?.sites && scanner.labelSite(text, view.scanPrefix);
  if (site) return chooseSite(Number(site));
  if (text === lastScan.text && now - lastScan.time < DOUBLE_SCAN_MS) return;
  lastScan = { text, time: now };
  if (labelKind(text)) choose({ [labelKind(text)]: text });
  else start("/page/scan", { text });
}

// A press in the middle of a scan must not take half of the code.
async function pressStart(ifEmpty) {
  const before = lastScan;
  await scanner.scanEnded();
  if (lastScan !== before) return;
  if (serial.value) submitScan();
  else ifEmpty();
}

function dropScan() {
  serial.value = "";
  scanner.dropRest();
}

function toast(text) {
  Object.assign($("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), 4000);
}

const openDialog = () => document.querySelector("dialog[open]");
const isBusy = () => !view || (!view.sites && (view.running || starting.length > 0));

function closeDialogs() {
  if (openDialog() && scanner.isScanning()) dropScan();
  document.querySelectorAll("dialog[open]").forEach((each) => each.close());
}

function refocus() {
  if (!openDialog() && !document.activeElement.matches("button:focus-visible, a:focus-visible")) serial.focus();
}

// Without tiles no dialog opens during a test, where it would hide Stop, a question or the verdict.
function open(id, site = tiles.chosen) {
  if (isBusy()) return toast($("toast").dataset.busy);
  if (scanner.isScanning()) dropScan();
  closeDialogs();
  tiles.choose($(id).querySelector(".whose") ? site : undefined, true);
  $(id).querySelector("form")?.reset();
  $(id).querySelectorAll(".problem, #found, #summaries").forEach((each) => each.replaceChildren());
  if (id === "typing") $(id).querySelector("input").value = serial.value;
  serial.value = "";
  $(id).showModal();
  if (id === "lots") fill("summaries", "/page/lots");
}

async function fill(id, path) {
  $(id).innerHTML = await (await fetch(path)).text();
}

function openReport(address) {
  // A new frame, so that the last report never shows while this one loads.
  const old = $("report").querySelector("iframe");
  old.replaceWith(Object.assign(old.cloneNode(), { src: address }));
  open("report");
}

async function find(form) {
  const before = lastScan;
  form.elements.serial.select();
  await fill("found", `/page/find?${new URLSearchParams(new FormData(form))}`);
  await scanner.scanEnded();
  const links = $("found").querySelectorAll("a");
  if (links.length === 1 && lastScan === before && $("find").open) openReport(links[0].href);
}

async function approve(form) {
  const { reason, pin } = form.elements;
  if (view.needsPin && !pin.value) return pin.focus();
  const site = tiles.chosen;
  const { problem } = await post("/page/approve", { reason: reason.value, pin: pin.value, site, after: socketOf(site).run });
  pin.value = "";
  form.querySelector(".problem").textContent = problem ?? "";
  if (!problem && $("approve").open) closeDialogs();
}

// A label sets what it names, whichever dialog is open. The dialog then waits for its own answer.
function takeLabel(field) {
  const text = field.value.trim();
  const kind = field.name === "reason" && text.includes(" ") ? undefined : labelKind(text);
  if (!kind || kind === field.name) return false;
  field.value = "";
  choose({ [kind]: text });
  return true;
}

function submitForm(form) {
  const field = form.querySelector("input");
  const text = field.value.trim();
  const dialog = form.closest("dialog");
  scanner.noteEnd();
  lastScan = { text: null, time: performance.now() };
  if (takeLabel(field)) return;
  if (dialog.id === "find") return find(form);
  if (dialog.id === "approve") return approve(form);
  // At once, so that the next scan is not taken for a second answer.
  closeDialogs();
  if (text && dialog.id === "typing") start("/api/start", { serial: text });
  else if (text) choose({ [field.name]: text });
}

async function press(control) {
  const [data, site] = [control.dataset, tiles.siteOf(control)];
  if (control.id === "start") pressStart(submitScan);
  else if ("stop" in data) stop(site);
  else if ("start" in data) start(data.start, {}, site);
  else if ("close" in data) closeDialogs();
  else if ("open" in data) open(data.open, site);
  else if ("reason" in data) {
    const { reason, pin } = control.form.elements;
    reason.value = control.textContent;
    (view.needsPin ? pin : reason).select();
  } else if (control.href) openReport(control.href);
  else if ("post" in data) {
    closeDialogs();
    const { problem } = await inTurn(() => post(data.post, { ...JSON.parse(data.body ?? "{}"), site }));
    if (problem) toast(problem);
  }
}

function typeKey(event) {
  // A scan is never swallowed by a dialog, least of all by an earlier chip's report.
  if (openDialog() && !openDialog().querySelector("form")) closeDialogs();
  scanner.noteKey();
  if (scanner.isDropping()) return event.preventDefault();
  if (event.target.matches("input") && (openDialog() || event.target === serial)) return;
  // The browser would lose this key while the focus moves.
  const field = openDialog()?.querySelector("input") ?? serial;
  event.preventDefault();
  field.focus();
  field.setRangeText(event.key, field.value.length, field.value.length, "end");
  field.dispatchEvent(new Event("input"));
}

function endKey(event) {
  const [field, dropped] = [event.target, scanner.isDropping()];
  const afterScan = performance.now() - lastScan.time < LINE_END_MS;
  scanner.noteEnd();
  if (dropped) {
    event.preventDefault();
    lastScan = { text: null, time: performance.now() };
    if (view && (view.sites || !view.running)) toast($("toast").dataset.cut);
  } else if (field === serial) {
    event.preventDefault();
    if (!event.repeat && (serial.value || event.key === "Enter")) submitScan();
  } else if (field.matches("input")) {
    if (takeLabel(field)) lastScan = { text: null, time: performance.now() };
    else if (field.value && event.key === "Tab" && field.name !== "reason") field.form.requestSubmit();
    else if (field.value || !afterScan) return;
    event.preventDefault();
  }
}

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey) return;
  if (event.key === "Enter" || (event.key === "Tab" && !event.shiftKey)) endKey(event);
  else if (event.key.length === 1 && (event.key !== " " || event.target.matches("input"))) typeKey(event);
});

serial.addEventListener("input", () => {
  if (view && (view.sites || !view.running)) return;
  dropScan();
  if (view) toast($("toast").dataset.ignored);
});

// Stop acts on the press, wherever and whenever the release comes.
for (const button of document.querySelectorAll("[data-stop]")) {
  button.addEventListener("pointerdown", () => stop(tiles.siteOf(button)));
}
document.addEventListener("choice", showEntry);

document.addEventListener("click", (event) => {
  const control = event.target.closest("button, a");
  if (control?.href) event.preventDefault();
  if (control) press(control);
  else if (tiles.siteOf(event.target)) chooseSite(tiles.siteOf(event.target));
  refocus();
});

// A touch leaves the focus in its field, so that a scanner's Enter never presses a button.
document.addEventListener("mousedown", (event) => {
  if (!event.target.matches("input")) event.preventDefault();
});

for (const dialog of document.querySelectorAll("dialog")) {
  dialog.addEventListener("close", () => {
    if (openDialog()) return;
    serial.focus();
    if (dialog.querySelector(".whose")) tiles.choose();
  });
}
for (const form of document.forms) {
  addKeys(form);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    submitForm(form);
  });
}
// A touch on a report gives its frame the keys, where a scan would be lost.
addEventListener("blur", () => {
  setTimeout(() => document.activeElement.matches("iframe") && $("report").querySelector("button").focus());
});
addEventListener("resize", fit);
// A tab that slept, or came back from the history, knows nothing until the station speaks.
addEventListener("pagehide", lose);
document.addEventListener("freeze", lose);
follow();
