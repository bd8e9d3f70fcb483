// The search form. It speaks only the documented API, and leaves a job's results to results.js.
"use strict";

const $ = id => document.getElementById(id);
const PROGRAMS = {
  blastp: ["protein", "protein", "Protein against protein"],
  blastn: ["dna", "dna", "DNA against DNA"],
  blastx: ["dna", "protein", "Translated DNA against protein"],
  tblastn: ["protein", "dna", "Protein against translated DNA"],
  tblastx: ["dna", "dna", "Translated DNA against translated DNA"],
  psiblast: ["protein", "protein", "Protein against protein, in rounds: set how many below"],
  rpsblast: ["protein", "profiles", "Protein against the profiles of domains"],
  rpstblastn: ["dna", "profiles", "Translated DNA against the profiles of domains"],
};
const LONGEST_SHOWN = 200_000; // characters; a text area is slow with more
const EXAMPLE_LINES = 13;

let server;
let held = null; // a long text that the text area shows only the start of
let watched = null; // the job that the page follows

class Refusal extends Error {
  constructor({ message, field }) {
    super(message);
    this.field = field;
  }
}

async function ask(path, options) {
  const response = await fetch(`api${path}`, options).catch(() => {
    throw new Refusal({ message: "the server cannot be reached; is it still running?" });
  });
  if (response.ok) return response;
  throw new Refusal((await response.json().catch(() => null))?.error ?? { message: `the server answered ${response.status}` });
}

const askJson = async (path, options) => (await ask(path, options)).json();
const askText = async path => (await ask(path)).text();
const recordPath = (database, number) => `/databases/${encodeURIComponent(database)}/records/${number}`;
const queryText = () => held ?? $("query").value;
const chosenDatabase = () => server.databases.find(each => each.id === $("database").value);
const advanced = () => server.settings.filter(each => each.group);
const rough = number => number.toLocaleString("en", { notation: "compact" });
const valueOf = input => (input.type === "checkbox" ? input.checked : input.value.trim());

/** A message in the page's own terms. */
function worded({ message, field }) {
  const label = server?.settings.find(each => each.name === field)?.label;
  if (label && message.startsWith(`${field} `)) return label + message.slice(field.length);
  return message.replace(/^(the|there|this|line|give) /, word => word[0].toUpperCase() + word.slice(1));
}

/** Run an action, and put what goes wrong beside the field at fault. */
const reporting = action => async event => {
  try {
    await action(event);
  } catch (error) {
    const input = error.field && $(`${error.field}-error`) && !$(error.field).closest("[hidden]") && $(error.field);
    $(`${input ? input.id : "form"}-error`).textContent = worded(error);
    if (!input) return;
    input.ariaInvalid = true;
    if ($("advanced").contains(input)) $("advanced").open = true;
    input.focus();
  }
};

function clearErrors() {
  for (const message of document.querySelectorAll(".error")) message.textContent = "";
  for (const input of document.querySelectorAll("[aria-invalid]")) input.ariaInvalid = null;
}

/** A first guess, for the hints. The server has the last word. DNA is nine tenths bases, or a degenerate primer. */
function survey(text) {
  const isFastq = /^\s*@/.test(text), lines = text.slice(Math.max(text.search(/^>/m), 0)).trimStart().split(/\r\n?|\n/);
  let bodies = lines.filter((line, at) => (isFastq ? at % 4 === 1 : /[a-z]/i.test(line) && !/^\s*[>;#!]|^ORIGIN/.test(line)));
  const headers = isFastq ? bodies.length : lines.filter(line => line[0] === ">").length;
  const isTable = !headers && bodies.every(line => /[a-z].*[\t,;].*[a-z]/i.test(line));
  if (isTable) bodies = bodies.map(line => line.split(/[\t,;]/).reduce((one, other) => (other.length > one.length ? other : one)));
  const letters = bodies.join("").replace(/[^a-z*]+/gi, ""), sample = letters.slice(0, 1e6);
  const sequences = headers || (isTable || bodies[0]?.length < 50 ? bodies.length : 1);
  const others = sample.replace(/[acgtun]+/gi, "");
  const isDna = others.length <= (/[^ryswkmbdhvi]/i.test(others) ? 0.1 : 0.4) * sample.length;
  return { sequences, letters: letters.length, type: letters && (isDna ? "dna" : "protein") };
}

/** Bring the hints, the programs and the settings on show into line with the query and the database. */
function refresh() {
  const { sequences, letters, type } = survey(queryText()), database = chosenDatabase();
  const named = type => (type === "dna" ? "DNA" : type);
  const sized = (count, type, letters) =>
    `${counted(count, `${named(type)} sequence`)}, ${letters < 1e7 ? counted(letters, "letter") : `${rough(letters)} letters`}`;
  $("query-facts").textContent = type && sized(sequences, type, letters) + (held ? " (only the start is shown)" : "");
  $("database-facts").textContent = sized(database.sequences, database.type, database.letters);
  const searching = kind => Object.keys(PROGRAMS).filter(name => PROGRAMS[name][1] === kind);
  const fitting = [...(database.has_profiles ? searching("profiles") : []), ...searching(database.type)];
  const usual = fitting.find(name => PROGRAMS[name][0] === (type || database.type));
  $("program").options[0].text = type ? `Automatic: ${usual}` : "Automatic";
  offer($("program"), option => fitting.includes(option.value));
  const program = $("program").value || usual;
  $("program-facts").textContent = PROGRAMS[program][2];
  for (const { name, programs } of advanced()) $(name).closest(".field").hidden = !programs.includes(program);
  for (const group of $("groups").children) group.hidden = !group.querySelector(".field:not([hidden])");
  offer($("task"), option => option.dataset.program === program);
  const changed = Object.keys(settings()).filter(name => name !== "program").length;
  $("changed").textContent = changed ? `(${changed} changed)` : "";
}

function offer(select, fits) {
  for (const option of select.options) option.hidden = option.disabled = Boolean(option.value) && !fits(option);
  if (select.selectedOptions[0]?.hidden ?? true) select.value = "";
}

function settings() {
  const inputs = server.settings.map(({ name }) => $(name)).filter(input => valueOf(input) && !input.closest(".field").hidden);
  return Object.fromEntries(inputs.map(input => [input.id, valueOf(input)]));
}

function setSettings(values) {
  for (const { name, type } of advanced()) $(name)[type === "bool" ? "checked" : "value"] = values[name] ?? "";
  refresh();
}

const optionsOf = choices => [["", "Default"], ...choices].map(([value, label, program]) =>
  el("option", { value, "data-program": program }, label));

function settingField({ name, label, type, help, choices }) {
  const attributes = { id: name, "aria-describedby": `${name}-error ${name}-help`, autocomplete: "off" };
  const input = choices ? el("select", attributes, optionsOf(choices)) : el("input", { ...attributes, type: type === "bool" ? "checkbox" : "text" });
  return el("div", { class: "field" },
    type === "bool" ? el("label", {}, input, label) : [el("label", { for: name }, label), input],
    el("p", { class: "error", id: `${name}-error`, role: "alert" }), el("p", { class: "help", id: `${name}-help` }, help));
}

function setQuery(text) {
  held = text.length > LONGEST_SHOWN ? text : null;
  $("query").value = held ? text.slice(0, 2000) : text;
  $("query").readOnly = Boolean(held);
  clearErrors();
  refresh();
}

/** The server unpacks and decodes the file, as the command line would. */
async function upload(file) {
  if (file.size > server.limits.upload) {
    throw new Refusal({ message: `${file.name} is past this server's limit of ${server.limits.upload / 2 ** 20} MB`, field: "query" });
  }
  const response = await ask(`/text?name=${encodeURIComponent(file.name)}`, { method: "POST", body: file });
  setQuery(await response.text());
}

/** The start of a record from the middle of the chosen database, which is sure to have a hit. */
async function example() {
  const { id, sequences } = chosenDatabase();
  const reader = (await ask(recordPath(id, Math.floor(sequences / 2)))).body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "", piece;
  while (text.split("\n").length <= EXAMPLE_LINES && !(piece = await reader.read()).done) text += piece.value;
  reader.cancel();
  setQuery(text.split("\n", EXAMPLE_LINES).join("\n"));
}

function setBusy(isBusy) {
  if (!isBusy && document.activeElement === $("cancel")) $("search").focus();
  $("search").ariaDisabled = isBusy;
  $("cancel").hidden = $("progress").hidden = !isBusy;
}

/** Follow the job that `first` gives to its end, and show its results. */
async function follow(first) {
  clearErrors();
  setBusy(true);
  $("status").textContent = "Sending";
  $("progress").removeAttribute("value");
  const mine = (watched = { job: first });
  try {
    let job = await first;
    if (watched !== mine) return;
    hideResults();
    if (location.search !== `?job=${job.id}`) history.pushState(null, "", `?job=${job.id}`);
    while (job.state === "queued" || job.state === "running") {
      const waiting = job.ahead && `Waiting for ${counted(job.ahead, "earlier search", "earlier searches")}`;
      $("status").textContent = mine.isCancelled ? "Cancelling" : waiting || `Running ${job.program}`;
      if (job.progress) $("progress").value = job.progress;
      job = await askJson(`/jobs/${job.id}?wait=0.5`);
      if (watched !== mine) return;
    }
    if (job.error) throw new Refusal(job.error);
    if (job.state === "done") await showResults(job);
    $("status").textContent = job.state === "done" ? `${counted(job.alignments, "alignment")} in ${job.seconds.toFixed(2)} s` : "Cancelled";
  } catch (error) {
    $("status").textContent = "";
    throw error;
  } finally {
    if (watched === mine) setBusy(false);
  }
}

function submit(event) {
  event.preventDefault();
  if ($("search").ariaDisabled === "true") return;
  const body = JSON.stringify({ query: queryText(), database: $("database").value, settings: settings() });
  return follow(askJson("/jobs", { method: "POST", headers: { "Content-Type": "application/json" }, body }));
}

/** Show the job that the address names, with its form as it was filled in. */
async function restore() {
  const id = new URLSearchParams(location.search).get("job");
  [watched, $("status").textContent] = [null, ""];
  hideResults();
  setBusy(false);
  if (!id) return;
  const path = `/jobs/${encodeURIComponent(id)}`, job = await askJson(path);
  [$("database").value, $("program").value] = [job.database, job.settings.program ?? ""];
  setQuery(await askText(`${path}/query`));
  setSettings(job.settings);
  await follow(job);
}

function listen() {
  const on = (target, name, action) => target.addEventListener(name, reporting(action)), box = $("query");
  on($("form"), "submit", submit);
  on($("form"), "input", refresh);
  on($("form"), "keydown", event => event.key === "Enter" && (event.ctrlKey || event.metaKey) && submit(event));
  on($("cancel"), "click", async () => {
    const job = await watched.job;
    await ask(`/jobs/${job.id}`, { method: "DELETE" });
    if (watched) watched.isCancelled = true;
  });
  on($("upload"), "click", () => $("file").click());
  on($("file"), "change", ({ target }) => target.files[0] && upload(target.files[0]).finally(() => (target.value = "")));
  on($("example"), "click", example);
  on($("clear"), "click", () => (setQuery(""), box.focus()));
  on($("reset"), "click", () => setSettings({}));
  on(box, "dragover", event => event.dataTransfer.types.includes("Files") && (event.preventDefault(), box.classList.add("dropping")));
  on(box, "dragleave", () => box.classList.remove("dropping"));
  on(box, "drop", event => {
    box.classList.remove("dropping");
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    return upload(event.dataTransfer.files[0]);
  });
  on(window, "popstate", restore);
}

reporting(async () => {
  server = await askJson("");
  const labelOf = ({ id, title }) => (!title || title.endsWith(id) ? id : `${id}: ${title}`);
  fill($("database"), server.databases.map(each => el("option", { value: each.id }, labelOf(each))));
  fill($("program"), optionsOf(server.settings.find(each => each.name === "program").choices));
  fill($("groups"), [...new Set(advanced().map(each => each.group))].map(group =>
    el("fieldset", {}, el("legend", {}, group), advanced().filter(each => each.group === group).map(settingField))));
  listen();
  refresh();
  await restore();
})();
