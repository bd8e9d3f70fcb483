// The box of sequences: what is in it, and the ways to fill it.
"use strict";

const LONGEST_SHOWN = 200_000; // characters; a text area is slow with more
const EXAMPLE_LINES = 13;
const MOST_IDS = 1000; // as the server has it

let held = null; // a long text that the text area shows only the start of
let surveyed = {};

const queryText = () => held ?? $("query").value;

/** A first guess, for the hints. The server has the last word. DNA is nine tenths bases, or a degenerate primer. */
function survey(text) {
  const words = text.split(/[\s,;]+/, MOST_IDS + 2).filter(Boolean), id = new RegExp(`^(${server.choices.id})$`);
  if (words.every(word => word.length <= 100 && id.test(word))) return { ids: words.length };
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

/** The survey of the box, which is made only once for a text that may have megabytes. */
function queryFacts() {
  if (surveyed.text !== queryText()) surveyed = { text: queryText(), ...survey(queryText()) };
  return surveyed;
}

function sized({ sequences, type, letters }) {
  const length = letters < 1e7 ? counted(letters, "letter") : `${letters.toLocaleString("en", { notation: "compact" })} letters`;
  return `${counted(sequences, `${type === "dna" ? "DNA" : type} sequence`)}, ${length}`;
}

function describeQuery() {
  const facts = queryFacts(), cut = held ? " (only the start is shown)" : "";
  $("query-facts").textContent = facts.ids ? `${counted(facts.ids, "id")} to look up` : facts.type ? sized(facts) + cut : "";
}

function setQuery(text) {
  held = text.length > LONGEST_SHOWN ? text : null;
  $("query").value = held ? text.slice(0, 2000) : text;
  $("query").readOnly = Boolean(held);
  $("query").dispatchEvent(new Event("input", { bubbles: true }));
}

/** The server unpacks and decodes the file, as the command line would. The box is left alone unless it has text. */
async function upload(file) {
  const refusal = cause => new Refusal({ message: `${file.name} ${cause}`, field: "query" });
  if (file.size > server.limits.upload) throw refusal(`is past this server's limit of ${server.limits.upload / 2 ** 20} MB`);
  const text = await askText(`/text?name=${encodeURIComponent(file.name)}`, { method: "POST", body: file });
  if (!text.trim()) throw refusal("is empty");
  setQuery(text);
}

/** The start of a record from the middle of the chosen database, which is sure to have a hit. */
async function example() {
  const { id, sequences } = chosenDatabase();
  const record = await ask(`/databases/${encodeURIComponent(id)}/records/${Math.floor(sequences / 2)}`);
  const reader = record.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "", piece;
  while (text.split("\n").length <= EXAMPLE_LINES && !(piece = await reader.read()).done) text += piece.value;
  reader.cancel();
  setQuery(text.split("\n", EXAMPLE_LINES).join("\n"));
}

function startQueryBox() {
  const box = $("query");
  on($("upload"), "click", () => $("file").click());
  on($("file"), "change", ({ target }) => target.files[0] && upload(target.files[0]).finally(() => (target.value = "")));
  on($("example"), "click", example);
  on($("clear"), "click", () => (setQuery(""), box.focus()));
  on(box, "dragover", event => event.dataTransfer.types.includes("Files") && (event.preventDefault(), box.classList.add("dropping")));
  on(box, "dragleave", () => box.classList.remove("dropping"));
  on(box, "drop", event => {
    box.classList.remove("dropping");
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    return upload(event.dataTransfer.files[0]);
  });
}
