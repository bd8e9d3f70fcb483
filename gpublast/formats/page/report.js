// The report as a whole. formats/html.py joins the scripts of this folder into one.
//
// It draws a *source*, which is either the document itself or a job of the server. A source has the `run`'s facts, the
// `queries`, any `limits` to tell of, `subjects(query)`, and `listings(queries, needsLetters)` for downloads. A server's
// also has `letters(query, row)` and `sequences(ranges)`.

function limitsOf(end) {
  if (!end) return "This report is cut short: its search did not finish.";
  if (end.preview) return "These are the first queries only. Save the search as html to see more.";
  return end.queries > end.most &&
    `This report holds the first ${grouped(end.most)} of ${grouped(end.queries)} queries. Format 6 has them all.`;
}

function showOwnReport() {
  const read = block => block && JSON.parse(block.textContent);
  const subjects = query => read(query.block.nextElementSibling);
  const report = showReport(document.getElementById("report"), {
    run: read(document.querySelector("script.run")),
    queries: [...document.querySelectorAll("script.query")].map((block, place) => ({ ...read(block), block, place })),
    limits: limitsOf(read(document.querySelector("script.end"))),
    subjects,
    *listings(queries) {
      for (const query of queries) yield [query, subjects(query)];
    },
  });
  addEventListener("popstate", report.followAddress);
}

const fragmentOf = ({ number, round }) => `#query=${number}${round ? `&round=${round}` : ""}`;

/** Put a query in the address. A notebook's frame has none, and browsers refuse a flood of changes. */
function setAddress(query, method) {
  try {
    if (location.hash !== fragmentOf(query)) history[method](history.state, "", fragmentOf(query));
  } catch (error) {
    if (error.name !== "SecurityError") throw error;
  }
}

function queryHeading(query, run) {
  const round = query.round && `round ${query.round}${query.converged ? ", converged" : ""}`;
  const facts = [counted(query.length, "letter"), counted(query.subjects, "subject"), counted(query.alignments, "alignment"), round];
  if (query.task && !query.short) facts.push(`task ${query.task}`);
  return [el("h2", { tabindex: -1 }, titled(query.title)), el("p", { class: "quiet" }, facts.filter(Boolean).join(" · "))];
}

/** What a reader should know before trusting a query's list of hits. */
function queryNotices({ short, subjects }, { targets }) {
  const [task, below, evalue] = short ?? [];
  return [
    short && notice(`This query was searched with ${task}, the task for queries of under ${below} letters. It lists hits up ` +
      `to E-value ${evalue < 1 ? evalue : grouped(evalue)}${evalue > 1 ? ", so the weaker ones may be chance" : ""}.`),
    Boolean(targets) && subjects >= targets && notice(`This query reached the limit of ${counted(targets, "subject")}, so there may ` +
      "be more. To see them, search again with more subjects for each query (--max-targets)."),
  ];
}

/** Draw a source into `root`. The address's fragment names the chosen query, and `followAddress` reads it again. */
function showReport(root, source) {
  const { run, queries, limits } = source, filter = subjectFilter(), downloads = downloadBar(source, filter);
  const heading = [run.program, run.database].filter(Boolean).join(" against ");
  const name = el("div"), notices = el("div"), body = el("div");
  const steps = stepper("query", by => visit(queries[current.place + by], "replaceState"));
  const list = queries.length > 1 && queriesView(queries, query => visit(query, "pushState").then(reveal));
  const section = el("section", { class: "card chosen" }, el("header", {}, name, steps.node), notices, body);
  let current, currentScene;

  function choose(query) {
    current = query;
    document.title = `${firstWord(query.title)}${query.round ? `, round ${query.round}` : ""} · ${heading}`;
    fill(name, queryHeading(query, run));
    fill(notices, queryNotices(query, run));
    steps.set(list ? `Query ${grouped(query.number)}` : "", !query.place, query.place === queries.length - 1);
    if (list) list.mark(query);
    const scene = { query, source, run: { ...run, similar: new Set((query.similar ?? run.similar).split(" ")) } };
    currentScene = scene;
    return fillWhenLoaded(body, "This query's hits", async () => {
      if (!query.subjects) {
        return el("p", { class: "empty" }, `No hits. A higher E-value limit${run.hasDomains ? "" : " or a smaller word size"} may find weaker ones.`);
      }
      const lists = await source.subjects(query);
      return scene === currentScene && subjectsView(readSubjects(lists), scene, filter, downloads);
    });
  }

  function visit(query, method) {
    setAddress(query, method);
    return choose(query);
  }

  /** Scroll to the chosen query if little or none of it can be seen, as on a phone. */
  function reveal() {
    if (section.getBoundingClientRect().top < 0.7 * innerHeight && !matchMedia("(max-width: 860px)").matches) return;
    name.firstChild.focus({ preventScroll: true });
    section.scrollIntoView();
  }

  /** An address that names no round stands for the last. One that names no query stands for the first. */
  function named() {
    const fields = new URLSearchParams(location.hash.slice(1)), round = +fields.get("round");
    return queries.findLast(each => each.number === +fields.get("query") && (!round || each.round === round));
  }

  const followAddress = () => queries.length > 0 && (named() ?? queries[0]) !== current && choose(named() ?? queries[0]);
  const filtered = run.filtersTargets && notice(`The limit of ${counted(run.targets, "subject")} for each query came before ` +
    "this search's other limits on hits, so a query with fewer may also lack some.");
  fill(root,
    el("h1", { tabindex: -1 }, run.program, run.database && [el("span", { class: "quiet" }, " against "), run.database]),
    limits && notice(limits), filtered, list && list.node, queries.length > 0 && section,
    run.settings && el("details", { class: "card settings" }, el("summary", {}, "Settings of this search"), factList(run.settings)));
  const drawn = Promise.resolve(followAddress()).then(() => named() && reveal());
  return { followAddress, drawn };
}
