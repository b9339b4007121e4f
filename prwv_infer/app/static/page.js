// The server holds all state and makes all markup. This saves each edit, and brings in the parts that have changed.

import "./marking.js";
import "./table.js";
import { bring } from "./uploading.js";

const POLL = 400; // Milliseconds.
const CLOSED = "The app is not answering. Start it again, and open this analysis from its first screen.";
const form = document.querySelector("form[data-saves]");
const status = document.getElementById("status");
const live = (page) => [...page.querySelectorAll("[data-live]")];
const served = new Map(live(document).map((part) => [part.id, part.outerHTML]));

let saved = Promise.resolve();
let edits = 0;
let refreshing = false;
let stale = false;
let timer;

async function ask(address, options) {
  const response = await fetch(address, options).catch(() => Promise.reject(new Error(CLOSED)));
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok) throw new Error(page.getElementById("trouble")?.textContent ?? CLOSED);
  return page;
}

function complain(error) {
  status.textContent = error.message;
  status.className = "problem";
}

function say(text) {
  status.textContent = text;
  status.className = "";
}

// Posts go one after another, so that the last edit is the one that stays.
function save(button) {
  const body = new URLSearchParams(new FormData(form, button));
  const edit = ++edits;
  const post = () => (button || edit === edits ? ask(location.pathname, { method: "POST", body }) : null);
  return (saved = saved.then(post).catch(complain));
}

async function refresh() {
  stale = true;
  if (refreshing) return;
  refreshing = true;
  clearTimeout(timer);
  document.body.ariaBusy = "true";
  const slow = setTimeout(() => status.textContent || say("Reading…"), 300);
  try {
    while (stale) {
      stale = false;
      const edit = edits;
      await saved;
      const page = await ask(location.pathname);
      if (edit === edits) live(page).forEach(replace);
      else stale = true; // What came is older than what the fields hold.
    }
    if (status.textContent === "Reading…") say("");
  } catch (error) {
    complain(error);
  }
  clearTimeout(slow);
  refreshing = false;
  document.body.ariaBusy = "false";
  poll();
}

function replace(part) {
  const old = document.getElementById(part.id);
  if (!old || served.get(part.id) === part.outerHTML) return;
  served.set(part.id, part.outerHTML);
  const focus = old.contains(document.activeElement) && document.activeElement.id;
  const open = [...old.querySelectorAll("details[open]")].map((each) => each.id);
  old.replaceWith(part);
  open.forEach((id) => document.getElementById(id)?.setAttribute("open", ""));
  if (focus) document.getElementById(focus)?.focus();
}

function poll() {
  if (document.querySelector("[data-running]")) timer = setTimeout(refresh, POLL);
}

function reveal() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  for (let part = target; part; part = part.parentElement) if (part.matches("details")) part.open = true;
  (target?.matches("fieldset") ? (target.querySelector("input, select") ?? target) : target)?.focus();
}

form?.addEventListener("input", (event) => event.target.type === "file" || save());
form?.addEventListener("change", (event) => event.target.type === "file" || refresh());

// Enter in a field confirms it, where a browser would press the form's first button.
form?.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !event.target.matches("input:not([type=file]), select") || event.isComposing) return;
  if (event.target.matches("input")) event.preventDefault();
  if (event.target.dataset.enter) document.getElementById(event.target.dataset.enter).click();
  else refresh();
});

let leaving = false;
document.addEventListener("submit", async (event) => {
  const { submitter, target } = event;
  if (leaving) return;
  event.preventDefault();
  if ("leaves" in submitter.dataset) {
    say("Working…");
    await saved;
    setTimeout(() => {
      leaving = true;
      target.requestSubmit(submitter);
    });
  } else {
    save(submitter);
    refresh();
  }
});

document.addEventListener("click", async (event) => {
  const link = event.target.closest("a[href]:not([download])");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  const here = link.pathname === location.pathname && link.hash;
  if (!here) say("Working…");
  await saved;
  location.assign(link.href);
  if (here) reveal();
});

// A page that the browser kept for its Back button may show what is no longer so.
addEventListener("pageshow", (event) => event.persisted && location.reload());
addEventListener("hashchange", reveal);
bring(say, complain, () => saved);
reveal();
poll();
