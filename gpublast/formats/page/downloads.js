// Files of the ticked or filtered hits. The browser makes the tables, and only a server has the subjects' own letters.

const MOST_DOWNLOADED = 1_000_000; // alignments in one file

/** A line that says how a download goes. `save` takes a function that promises a file's `name`, `blob` and any `remark`. */
function fileSaver() {
  const node = el("p", { class: "saving", role: "status" });
  async function save(make) {
    if (node.isBusy) return;
    [node.isBusy, node.className, node.textContent] = [true, "saving", "Preparing the file"];
    try {
      const { name, blob, remark = "" } = await make();
      const link = el("a", { href: URL.createObjectURL(blob), download: name.replace(/[^\w.-]+/g, "_").slice(-120) });
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
      node.textContent = `Downloaded ${link.download}${remark ? `: ${remark}` : "."}`;
    } catch (error) {
      [node.className, node.textContent] = ["saving failed", `The download failed: ${error.message.replace(/[^?]$/, "$&.")}`];
    }
    node.isBusy = false;
  }
  return { node, save };
}

/** A user's text as a cell. An apostrophe keeps a spreadsheet from running it as a formula. */
function textCell(text, delimiter) {
  const safe = text.replace(/[\t\r\n]/g, " ").replace(/^(?=["\s]*[-=+@])/, "'");
  return delimiter === "," || safe[0] === '"' ? `"${safe.replaceAll('"', '""')}"` : safe;
}

/** Each column's header, and its cell for a row of `query`, `hit` and `alignment`. Those that say nothing are left out. */
function tableColumns({ query: { round }, alignment: sample }, run, delimiter) {
  const idOf = title => textCell(firstWord(title), delimiter);
  const wordsOf = title => textCell(title.slice(firstWord(title).length).trim(), delimiter);
  return Object.entries({
    Query: ({ query }) => idOf(query.title),
    Round: round && (({ query }) => query.round),
    Subject: ({ hit }) => idOf(hit.title),
    Description: ({ hit }) => wordsOf(hit.title),
    "E-value": ({ alignment }) => alignment.evalue,
    "Bit score": ({ alignment }) => alignment.bits,
    "Identity (%)": ({ alignment }) => alignment.identity.toFixed(3),
    "Query coverage by subject (%)": ({ hit }) => hit.coverage,
    "Alignment length": ({ alignment }) => alignment.length,
    Mismatches: ({ alignment }) => alignment.length - alignment.identities - alignment.gaps,
    Gaps: ({ alignment }) => alignment.gaps,
    "Query start": ({ alignment }) => alignment.query.start,
    "Query end": ({ alignment }) => alignment.query.end,
    "Query frame": sample.query.frame && (({ alignment }) => alignment.query.frame),
    "Query length": ({ query }) => query.length,
    "Subject start": ({ alignment }) => alignment.subject.start,
    "Subject end": ({ alignment }) => alignment.subject.end,
    "Subject strand": (run.isDna || sample.subject.frame) && (({ alignment: { subject } }) => (subject.start > subject.end ? "minus" : "plus")),
    "Subject frame": sample.subject.frame && (({ alignment }) => alignment.subject.frame),
    "Subject length": ({ hit }) => hit.length,
    "Query description": ({ query }) => wordsOf(query.title),
  }).filter(([, cell]) => cell);
}

/** CSV starts with a byte-order mark, without which Excel does not read UTF-8. */
function tableFile(rows, { run }, delimiter) {
  const columns = tableColumns(rows[0], run, delimiter), line = cells => `${cells.join(delimiter)}\n`;
  const head = (delimiter === "," ? "\ufeff" : "") + line(columns.map(([header]) => header));
  const blob = new Blob([head, ...rows.map(row => line(columns.map(([, cell]) => cell(row))))]);
  return { blob, remark: `${counted(rows.length, "alignment")}.` };
}

/** Each range comes once, however many queries found it. */
async function sequenceFile(rows, source, noun, rangeOf) {
  const ranges = [...new Map(rows.map(rangeOf).map(range => [String(range), range])).values()];
  return { blob: await source.sequences(ranges), remark: `${counted(ranges.length, noun)}.` };
}

function alignedFile(rows) {
  const held = rows.filter(({ alignment }) => alignment.subject.letters), lacking = rows.length - held.length;
  if (!held.length) throw new Error("the letters of these alignments are left out of the report");
  const records = new Set(held.map(({ hit, alignment: { subject } }) =>
    `${rangeHeader(hit.title, subject.start, subject.end)}\n${subject.letters.replaceAll("-", "").replace(/.{1,80}/g, "$&\n")}`));
  const remark = `${counted(records.size, "sequence")}.${lacking ? ` The letters of ${counted(lacking, "alignment")} were not at hand.` : ""}`;
  return { blob: new Blob([...records]), remark };
}

const FILE_KINDS = {
  csv: { label: "Table for a spreadsheet (CSV)", ending: ".csv", make: (rows, source) => tableFile(rows, source, ",") },
  tsv: { label: "Table with tabs", ending: ".tsv", make: (rows, source) => tableFile(rows, source, "\t") },
  whole: {
    label: "FASTA: whole sequences", ending: ".fa", needsServer: true,
    make: (rows, source) => sequenceFile(rows, source, "sequence", ({ hit }) => [hit.number]),
  },
  regions: {
    label: "FASTA: aligned regions", ending: "-regions.fa", needsServer: true,
    make: (rows, source, flank) => sequenceFile(rows, source, "region", ({ hit, alignment }) => flanked(hit, alignment, flank)),
  },
  aligned: { label: "FASTA: aligned letters", ending: "-aligned.fa", needsLetters: true, make: alignedFile },
};

/** Make a file of these queries' alignments. `choose` is given a query and a subject, and returns those that are wanted. */
async function hitsFile(source, { name, kind, queries, choose, flank }) {
  const rows = [], { make, ending, needsLetters } = FILE_KINDS[kind];
  let lacking = 0;
  for await (const [query, lists] of source.listings(queries.filter(each => each.subjects), needsLetters)) {
    const subjects = readSubjects(lists);
    lacking += query.alignments - countAlignments(subjects);
    for (const hit of subjects) for (const alignment of choose(query, hit)) rows.push({ query, hit, alignment });
    if (rows.length > MOST_DOWNLOADED) throw new Error(`it may have up to ${grouped(MOST_DOWNLOADED)} alignments; filter the hits, or take BLAST's own table`);
  }
  if (!rows.length) throw new Error("there are no hits to put in it");
  const { blob, remark } = await make(rows, source, flank);
  const shortfall = lacking ? ` ${counted(lacking, "further alignment")} of these queries could not be considered; format 6 has them all.` : "";
  const limits = queries === source.queries && source.limits ? ` ${source.limits}` : "";
  return { name: `${source.run.program}-${name}${ending}`, blob, remark: remark + shortfall + limits };
}

/** The controls above the table, and the ticks of all the queries. They keep their values from query to query. */
function downloadBar(source, filter) {
  const ticks = new Map(), saver = fileSaver(), { queries } = source;
  let current, passing, showTicks;
  const scopes = Object.fromEntries(["shown", "ticked", "all"].map(value => [value, el("option", { value })]));
  const scope = el("select", { class: "scope", "aria-label": "Which hits to download" }, Object.values(scopes));
  const kind = el("select", { class: "kind", "aria-label": "What to download", onchange: refresh },
    Object.entries(FILE_KINDS).map(([value, { label, needsServer }]) => {
      const disabled = Boolean(needsServer && !source.sequences) && "";
      return el("option", { value, disabled }, label, disabled === "" && " (not in this file)");
    }));
  const flank = flankInput(0), flankField = el("label", {}, "Flanks", flank), onlyBest = el("input", { type: "checkbox" });
  const bestField = el("label", { class: "check" }, onlyBest, "Best alignment of each"), help = el("p", { class: "hint" });
  const untick = button("Untick all", () => {
    for (const ranks of ticks.values()) ranks.clear();
    scope.focus();
    onTick();
  }, { class: "untick" });
  const tickedQueries = () => queries.filter(query => ticks.get(query)?.size);

  function refresh() {
    const among = tickedQueries(), count = among.reduce((sum, query) => sum + ticks.get(query).size, 0);
    const elsewhere = among.some(query => query !== current) ? ` of ${counted(among.length, "query", "queries")}` : "";
    scopes.shown.text = filter.isSet() ? counted(passing, "filtered hit") : `This query's ${counted(passing, "hit")}`;
    scopes.ticked.text = counted(count, "ticked hit") + elsewhere;
    scopes.all.text = filter.isSet() ? "All queries' filtered hits" : "All queries' hits";
    scopes.ticked.disabled = untick.hidden = !count;
    scopes.all.disabled = scopes.all.hidden = queries.length < 2;
    [flankField.hidden, bestField.hidden] = [kind.value !== "regions", kind.value === "whole"];
    help.textContent = {
      regions: "The subject's own letters, on the strand that aligns, with so many more on each side.",
      aligned: "The subject's letters as they are aligned, without gaps." +
        (source.sequences ? "" : " This file lacks whole sequences and flanks: gpublast serve and gpublast get give those."),
    }[kind.value] ?? "";
  }

  function onTick() {
    if (tickedQueries().length) scope.value = "ticked";
    else if (scope.value === "ticked") scope.value = "shown";
    showTicks();
    refresh();
  }

  function order() {
    const { keeps, alignmentsOf } = filter.tests(), isTicks = scope.value === "ticked", isBestOnly = onlyBest.checked;
    const isWanted = (query, hit) => (isTicks ? ticks.get(query).has(hit.rank) : keeps(hit));
    const choose = (query, hit) => (!isWanted(query, hit) ? [] : isBestOnly ? [hit.best] : alignmentsOf(hit));
    const [name, chosen] = { shown: [firstWord(current.title), [current]], ticked: ["ticked", tickedQueries()], all: ["all", queries] }[scope.value];
    const filtered = filter.isSet() && !isTicks ? "-filtered" : "";
    return { name: name.slice(0, 60) + filtered, kind: kind.value, queries: chosen, choose, flank: flankField.hidden ? 0 : flankOf(flank) };
  }

  const start = button("Download", () => saver.save(() => hitsFile(source, order())), { class: "start" });
  return {
    node: el("div", { class: "taking", role: "group", "aria-label": "Download hits" },
      el("div", { class: "tools" }, scope, kind, flankField, bestField, start, untick), help, saver.node),
    ticksOf: query => ticks.get(query) ?? ticks.set(query, new Set()).get(query),
    onTick,
    /** Take note of the table on show: its query, how many subjects pass the filter, and how to draw its ticks again. */
    follow(...table) {
      [current, passing, showTicks] = table;
      refresh();
    },
  };
}
