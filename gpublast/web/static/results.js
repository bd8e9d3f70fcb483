// A job's results, drawn by report.js. It takes `$`, `ask`, `recordPath` and `server` from the form's script.
"use strict";

const PAGE_TITLE = document.title;

/** Show a job that is done. The address's fragment, which names the chosen query, and the tab's title are the report's. */
async function showResults(job) {
  const path = `/jobs/${job.id}`, text = await (await ask(`${path}/results?outfmt=html`)).text();
  const links = server.downloads.filter(({ program }) => !program || program === job.program).map(({ label, outfmt }) =>
    el("a", { href: `api${path}/results?outfmt=${outfmt}`, download: "", title: `--outfmt ${outfmt}` }, label));
  const report = el("div", { id: "report" });
  fill($("results"),
    el("div", { class: "card" },
      el("div", { id: "downloads", class: "downloads" }, el("strong", {}, "Download"), links),
      el("details", {}, el("summary", {}, "Command line"), el("pre", { id: "command" }, job.command),
        el("p", { class: "help" }, "It needs the sequences as ", el("a", { id: "query-file", href: `api${path}/query` }, "query.fa"), "."))),
    el("div", { id: "warnings" }, job.warnings.map(notice)), report);
  showReport(new DOMParser().parseFromString(text, "text/html"), report, number => `api${recordPath(job.database, number)}`);
  $("results").hidden = false;
  $("results").focus({ preventScroll: true });
  $("results").scrollIntoView();
}

function hideResults() {
  fill($("results")).hidden = true;
  document.title = PAGE_TITLE;
}
