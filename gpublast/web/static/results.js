// A job's results, drawn by report.js from what the server sends on demand.
"use strict";

const PAGE_TITLE = document.title;
const LISTED = "alignments=10000&columns=100000"; // of the query on show; other letters are fetched as they are opened
const ALIGNMENTS_IN_A_REQUEST = 20_000;
const SHORT_TASK_WARNING = /^queries of under \d+ letters/; // the report tells of it beside each such query

let shownReport = null; // its job's id, and how it follows the address

const blobOf = response => response.blob().catch(unreachable);

/** Cut queries into runs that one request can list. Those with no hits may lie between two of a run. */
function* runsOf(queries, all) {
  let run = [], size = 0;
  for (const query of queries) {
    const isNext = run.length && all.slice(run.at(-1).place + 1, query.place).every(each => !each.subjects);
    if (run.length && (!isNext || size + query.alignments > ALIGNMENTS_IN_A_REQUEST)) {
      yield run;
      [run, size] = [[], 0];
    }
    run.push(query);
    size += query.alignments;
  }
  if (run.length) yield run;
}

/** A job as a source for `showReport`. Only the queries' summaries are fetched at first. */
async function jobSource(path, signal) {
  const summary = await askJson(`${path}/summary`, { signal }), queries = summary.queries.map((each, place) => ({ ...each, place }));
  const posting = value => ({ method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(value) });
  return {
    run: summary.search,
    queries,
    subjects: async ({ place }) => (await askJson(`${path}/hits?place=${place}&${LISTED}`))[0],
    async *listings(wanted, needsLetters) {
      for (const run of runsOf(wanted, queries)) {
        const first = run[0].place, count = run.at(-1).place - first + 1;
        const lists = await askJson(`${path}/hits?place=${first}&count=${count}${needsLetters ? "" : "&columns=0"}`);
        for (const query of run) yield [query, lists[query.place - first]];
      }
    },
    letters: ({ place }, row) => askJson(`${path}/letters?place=${place}&row=${row}`),
    sequences: ranges => ask(`${path}/sequences`, posting({ sequences: ranges })).then(blobOf),
  };
}

/** The downloads of the whole search, and its command line. Links are fetched here, so that a failure can be told. */
function wholeSearch(job, path, source) {
  const saver = fileSaver();
  const link = (address, label, attributes) => {
    const fetched = async () => {
      const response = await ask(address), name = response.headers.get("Content-Disposition").match(/filename="(.*)"/)[1];
      return { name, blob: await blobOf(response) };
    };
    return el("a", { ...attributes, href: `api${address}`, download: "", onclick: event => (event.preventDefault(), saver.save(fetched)) }, label);
  };
  const formats = server.downloads.filter(({ program }) => !program || program === job.program).map(({ label, outfmt }) =>
    link(`${path}/results?outfmt=${encodeURIComponent(outfmt)}`, label, { title: `--outfmt ${outfmt}` }));
  const everything = { name: job.id.slice(0, 8), kind: "csv", queries: source.queries, choose: (_, hit) => hit.alignments };
  const sheet = button("Spreadsheet", () => saver.save(() => hitsFile(source, everything)), { title: "CSV, with headers and descriptions" });
  return el("div", { class: "card" },
    el("div", { id: "downloads", class: "downloads" },
      el("strong", {}, "Download all ", el("span", { class: "quiet" }, "(no filter or ticks)")), sheet, formats),
    saver.node,
    el("details", {}, el("summary", {}, "Command line"), el("pre", { id: "command" }, job.command),
      el("p", { class: "help" }, "It is for the server's machine, and needs the sequences as ",
        link(`${path}/query`, "query.fa", { id: "query-file" }), ".")));
}

/** Show a job that is done. The address's fragment, which names the chosen query, and the tab's title are the report's. */
async function showResults(job, signal) {
  const path = `/jobs/${job.id}`, source = await jobSource(path, signal), root = el("div", { id: "report" });
  signal.throwIfAborted();
  const warnings = job.warnings.filter(text => !SHORT_TASK_WARNING.test(text));
  fill($("results"), wholeSearch(job, path, source), el("div", { id: "warnings" }, warnings.map(notice)), root).hidden = false;
  $("results").focus({ preventScroll: true });
  shownReport = { id: job.id, ...showReport(root, source) };
  await shownReport.drawn;
  if (document.activeElement === $("results")) $("results").scrollIntoView();
}

function hideResults() {
  shownReport = null;
  fill($("results")).hidden = true;
  document.title = PAGE_TITLE;
}

addEventListener("popstate", () => shownReport?.id === linkedId() && shownReport.followAddress());
