// Sends a search, follows it to its end, and keeps the page in step with its address. results.js shows what it found.
"use strict";

const BETWEEN_TRIES = 1000; // milliseconds

let watch = new AbortController(); // ends all that the page does for a search, once it turns to another
let watched = {}; // that search's id, and its order while it is under way

const linkedId = () => new URLSearchParams(location.search).get("job");

function link(id) {
  if (id !== linkedId()) history.pushState(null, "", id ? `?job=${id}` : location.pathname);
}

function showStatus(text, isBusy = false) {
  if (!isBusy && document.activeElement === $("cancel")) $("search").focus();
  $("status").textContent = text;
  $("cancel").hidden = $("progress").hidden = !isBusy;
}

/** Clear away the last search, which goes on in the list if it has not ended, and do `action` for this one. */
async function turnTo(search, action) {
  watch.abort();
  const { signal } = (watch = new AbortController());
  watched = search;
  hideResults();
  clearErrors();
  showStatus("");
  $("progress").removeAttribute("value");
  drawRecent();
  try {
    await action(signal);
  } catch (error) {
    if (signal.aborted) return;
    showStatus("");
    throw error;
  } finally {
    search.order = null;
  }
}

/** Do a request again and again while the network or the server is away. */
async function patiently(signal, request) {
  for (;;) {
    try {
      const answer = await request();
      signal.throwIfAborted();
      return answer;
    } catch (error) {
      if (signal.aborted || !(error instanceof Unreachable)) throw error;
      $("status").textContent = "The server cannot be reached; trying again";
      await new Promise(resolve => setTimeout(resolve, BETWEEN_TRIES));
    }
  }
}

async function follow(job, signal) {
  for (noteJob(job); isActive(job); noteJob(job)) {
    showStatus(stateOf(job), true);
    if (job.progress) $("progress").value = job.progress;
    job = await patiently(signal, () => askJson(`/jobs/${job.id}?wait=0.5`, { signal }));
  }
  $("form-error").textContent = ""; // such as that of a Cancel that did not arrive
  if (job.error) throw new Refusal(job.error);
  if (job.state !== "done") return showStatus("Cancelled");
  showStatus("Fetching the results");
  await patiently(signal, () => showResults(job, signal));
  showStatus(`${counted(job.alignments, "alignment")} in ${job.seconds.toFixed(2)} s`);
}

/** The request itself is never broken off, so the list learns what became of it. */
async function send(id, order) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ ...order, id }) };
  try {
    if (new Blob([request.body]).size > server.limits.upload) { // a browser may take the server's early answer for a lost connection
      throw new Refusal({ message: `this server takes up to ${server.limits.upload / 2 ** 20} MB at a time; use the command line for more`, field: "query" });
    }
    const job = await askJson("/jobs", request);
    noteJob(job);
    return job;
  } catch (error) {
    if (!(error instanceof Unreachable)) forgetSearch(id);
    throw error;
  }
}

function submit(event) {
  event.preventDefault();
  const order = { query: queryText(), database: $("database").value, settings: formSettings() };
  if (JSON.stringify(order) === JSON.stringify(watched.order)) return; // a second click
  const id = newSearchId(), search = { id, order };
  return turnTo(search, async signal => {
    showStatus("Sending");
    const job = await patiently(signal, () => (signal.throwIfAborted(), send(id, order))).catch(error => {
      if (!signal.aborted) link((search.id = null));
      throw error;
    });
    link(id);
    await follow(job, signal);
  });
}

/** Show the search that the address names, with its form as it was filled in. */
function restore() {
  const id = linkedId(), path = `/jobs/${encodeURIComponent(id)}`;
  return turnTo({ id }, async signal => {
    if (!id) return;
    const [job, query] = await patiently(signal, () => Promise.all([askJson(path, { signal }), askText(`${path}/query`, { signal })]));
    setQuery(query);
    setSettings(job);
    await follow(job, signal);
  });
}

function openSearch(id) {
  link(id);
  return restore();
}

reporting(async () => {
  server = await patiently(watch.signal, () => askJson(""));
  startQueryBox();
  startSettings();
  startRecent();
  on($("form"), "submit", submit);
  on($("form"), "keydown", event => event.key === "Enter" && (event.ctrlKey || event.metaKey) && submit(event));
  on($("cancel"), "click", () => cancelSearch(watched.id));
  on(window, "popstate", () => linkedId() !== watched.id && restore());
  await restore();
})();
