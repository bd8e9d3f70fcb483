// The searches that were sent from this browser. It keeps their ids, since the server lists no one's jobs to anyone.
"use strict";

const MOST_RECENT = 100;
const ON_ITS_WAY = 120_000; // milliseconds for which a search that the server does not know may still be arriving
const BETWEEN_LOOKS = 1000;
const STORED = `gpublast searches ${location.pathname}`;

const known = new Map(); // what the server last said of each job, or null if it had no such job
const rows = new Map();
let unstored = []; // the list, where the browser allows no storage
let nextLook;

/** Pairs of an id and the time at which it was sent, the newest first. Other tabs add to them too. */
function sent() {
  try {
    return JSON.parse(localStorage[STORED]).filter(([id]) => /^[0-9a-f]{32}$/.test(id));
  } catch {
    return unstored;
  }
}

function store(pairs) {
  unstored = pairs.slice(0, MOST_RECENT);
  try {
    localStorage[STORED] = JSON.stringify(unstored);
  } catch {
    // The list then lasts only as long as the page.
  }
}

/** Make the id of a new search. It is stored before the search is sent, so no lost answer can hide that search. */
function newSearchId() {
  const id = [...crypto.getRandomValues(new Uint8Array(16))].map(byte => byte.toString(16).padStart(2, "0")).join("");
  store([[id, Date.now()], ...sent()]);
  lookLater();
  return id;
}

function forgetSearch(id) {
  store(sent().filter(([each]) => each !== id));
  drawRecent();
}

/** Take in news of a job. Answers may cross, so a job that has ended is never taken back to the queue. */
function noteJob(job) {
  const before = known.get(job.id);
  if (!before || isActive(before) || !isActive(job)) known.set(job.id, { ...job, isCancelling: job.isCancelling || before?.isCancelling });
  drawRecent();
}

function stateOf(job) {
  if (isActive(job) && known.get(job.id)?.isCancelling) return "Cancelling";
  if (job.state === "queued") return job.ahead ? `Waiting for ${counted(job.ahead, "earlier search", "earlier searches")}` : "Starting";
  if (job.state === "running") return job.progress < 0.01 ? "Running" : `Running, ${Math.floor(100 * job.progress)}% done`;
  return job.state === "done" ? counted(job.alignments, "alignment") : job.state === "failed" ? "Failed" : "Cancelled";
}

/** A search that has just ended keeps its results. */
const cancelSearch = async id => noteJob({ ...(await cancelJob(id)), isCancelling: true });

async function deleteSearch(id) {
  if (!confirm("Delete this search from the server? Its link will no longer open.")) return;
  await ask(`/jobs/${id}`, { method: "DELETE" }).catch(error => {
    if (error.status !== 404) throw error;
  });
  forgetSearch(id);
  if (id === linkedId()) await openSearch(null);
}

function rowOf({ id, title, queries, program, database, created }) {
  const open = event => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    return openSearch(id);
  };
  const when = new Date(1000 * created).toLocaleString([], { month: "short", day: "numeric", hour: "numeric", minute: "2-digit" });
  return el("li", { "data-job": id },
    el("a", { href: `?job=${id}`, onclick: reporting(open) }, queries > 1 && `${grouped(queries)} queries: `, title),
    el("span", { class: "quiet about" }, `${program} in ${database}, ${when}`),
    el("span", { class: "state" }),
    button("Cancel", reporting(() => cancelSearch(id)), { class: "cancel", "aria-label": `Cancel ${title}` }),
    button("Delete", reporting(() => deleteSearch(id)), { class: "link delete", "aria-label": `Delete ${title}` }));
}

/** Rows are changed in place, so that a button does not go from under the pointer or lose the focus. */
function drawRecent() {
  const jobs = sent().map(([id]) => known.get(id)).filter(Boolean), list = $("recent-list");
  for (const job of jobs) {
    if (!rows.has(job.id)) rows.set(job.id, rowOf(job));
    const row = rows.get(job.id);
    row.ariaCurrent = job.id === linkedId() ? "page" : null;
    row.querySelector(".state").textContent = stateOf(job);
    row.querySelector(".cancel").hidden = !isActive(job);
    row.querySelector(".delete").hidden = isActive(job);
  }
  if (jobs.map(job => job.id).join() !== [...list.children].map(row => row.dataset.job).join()) fill(list, jobs.map(job => rows.get(job.id)));
  const active = jobs.filter(isActive), unwatched = active.filter(job => job.id !== linkedId()).map(job => job.id).join();
  $("recent").hidden = !jobs.length;
  $("recent-count").textContent = active.length ? `(${active.length} running)` : `(${jobs.length})`;
  if (unwatched && unwatched !== $("recent").dataset.unwatched) $("recent").open = true;
  $("recent").dataset.unwatched = unwatched;
}

function lookLater() {
  clearTimeout(nextLook);
  nextLook = setTimeout(lookAtRecent, BETWEEN_LOOKS);
}

/** Ask after the searches that may have changed, and again until none may. */
async function lookAtRecent() {
  const mayChange = ([id, time]) => (known.get(id) ? isActive(known.get(id)) : !known.has(id) || Date.now() - time < ON_ITS_WAY);
  const asked = new Map(sent().filter(mayChange).map(([id]) => [id, known.get(id)]));
  if (!asked.size) return drawRecent();
  const answer = await askJson(`/jobs?ids=${[...asked.keys()]}`).catch(() => null);
  for (const job of answer?.jobs ?? []) noteJob(job);
  for (const [id, before] of answer ? asked : []) if (known.get(id) === before) known.set(id, null);
  drawRecent();
  lookLater();
}

function startRecent() {
  const { kept, days } = server.limits, until = server.saves_jobs ? "" : ", or until it stops";
  $("recent-limits").textContent = `The server keeps at most its last ${counted(kept, "search", "searches")}, for ${counted(days, "day")}${until}.`;
  $("recent").open = !linkedId();
  on(window, "storage", lookAtRecent);
  lookAtRecent();
}
