// Draws the report from the JSON blocks that formats/html.py writes. Users' text enters the page only as text nodes.
"use strict";

const SCORE_BANDS = [[200, "≥ 200"], [80, "80–200"], [50, "50–80"], [40, "40–50"], [0, "< 40"]];
const SUBJECTS_ON_A_PAGE = 50, QUERIES_ON_A_PAGE = 8, ALIGNMENTS_AT_ONCE = 10;
const DOMAIN_EVALUE = 0.01, WHOLE_DOMAIN = 0.8; // the second is the least share of a profile that is aligned

/** An element. Attributes that start with "on" are listeners, and false or missing ones and children are left out. */
function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  return fill(node, ...children);
}

function fill(node, ...children) {
  node.replaceChildren();
  for (const child of children.flat(Infinity)) if (child !== false && child != null) node.append(child);
  return node;
}

const grouped = number => number.toLocaleString("en");
const counted = (number, one, many = one + "s") => `${grouped(number)} ${number === 1 ? one : many}`;
const band = bits => `band${SCORE_BANDS.findIndex(([least]) => bits >= least)}`;
const button = (text, onclick, attributes = {}) => el("button", { type: "button", onclick, ...attributes }, text);
const notice = text => el("p", { class: "notice" }, text);
const hasWords = (text, words) => words.toLowerCase().split(/\s+/).every(word => text.toLowerCase().includes(word));

/** A title, with its first word set apart as the id. */
function titled(title) {
  const [id] = title.split(" ", 1);
  return [el("span", { class: "id" }, id), el("span", { class: "words" }, title.slice(id.length))];
}

function readAlignment([bits, score, evalue, qStart, qEnd, qFrame, sStart, sEnd, sFrame, ...rest]) {
  const [length, identities, positives, gaps, qLetters, sLetters] = rest;
  const query = { start: qStart, end: qEnd, frame: qFrame, letters: qLetters };
  const subject = { start: sStart, end: sEnd, frame: sFrame, letters: sLetters };
  return { bits, score, evalue, length, identities, positives, gaps, query, subject };
}

function readSubject([title, number, length, total, coverage, rows], place) {
  const alignments = rows.map(readAlignment);
  const best = alignments.reduce((one, other) => (+other.bits > +one.bits ? other : one));
  const identity = (100 * best.identities) / best.length, { evalue } = alignments[0];
  title ||= `Sequence ${number + 1}`;
  return { rank: place + 1, title, number, length, total, coverage, alignments, bits: best.bits, evalue, identity };
}

/** Previous and next. They stay focusable at the ends, so that the keyboard does not lose its place. */
function stepper(what, go) {
  const step = (by, arrow, word) =>
    button(arrow, event => event.currentTarget.ariaDisabled === "true" || go(by), { "aria-label": `${word} ${what}` });
  const back = step(-1, "‹", "Previous"), next = step(1, "›", "Next"), label = el("span", { role: "status" });
  const set = (text, isFirst, isLast) => {
    [label.textContent, back.ariaDisabled, next.ariaDisabled] = [text, isFirst, isLast];
    back.hidden = next.hidden = isFirst && isLast;
  };
  return { node: el("div", { class: "stepper" }, label, back, next), set };
}

/**
 * A table that sorts, filters and pages its items. A column has a label, a `key` to sort by, a `cell`, and `down` if
 * its largest values come first. `onPage` is told the items that are on show, and all that pass the filter.
 */
function sortedTable({ name, items, columns, size, rows, keeps, onPage = () => {} }) {
  let page = 0, kept = [], sorted = columns[0], way = 1;
  const body = el("tbody"), pages = stepper(`page of ${name}`, by => draw(page + by));
  const sortBy = column => {
    [sorted, way] = [column, column === sorted ? -way : column.down ? -1 : 1];
    draw(0);
  };
  const heads = columns.map(column =>
    el("th", { scope: "col", class: column.kind }, button(column.label, () => sortBy(column), { title: column.hint })));
  const cells = item => columns.map(({ kind, label, cell }) => el("td", { class: kind, "data-label": label }, cell(item)));

  function draw(wanted) {
    const { key } = sorted;
    kept = items.filter(keeps);
    kept.sort((a, b) => way * (key(a) < key(b) ? -1 : key(a) > key(b) ? 1 : 0));
    page = wanted;
    const first = page * size, shown = kept.slice(first, first + size), stop = first + shown.length;
    const none = el("tr", {}, el("td", { colspan: columns.length, class: "empty" }, `No ${name} pass the filter.`));
    heads.forEach((head, at) => (head.ariaSort = columns[at] !== sorted ? null : way > 0 ? "ascending" : "descending"));
    fill(body, shown.length ? shown.map(item => rows(item, cells(item))) : none);
    const range = kept.length > size ? `${grouped(first + 1)}–${grouped(stop)} of ` : "";
    const whole = kept.length < items.length ? ` (filtered from ${grouped(items.length)})` : "";
    pages.set(`${range}${grouped(kept.length)}${range ? "" : " shown"}${whole}`, !page, stop === kept.length);
    onPage(shown, kept);
  }

  draw(0);
  const node = el("table", { class: name, "aria-label": name }, el("thead", {}, el("tr", {}, heads)), body);
  const turnTo = item => {
    const wanted = Math.floor(kept.indexOf(item) / size);
    if (wanted !== page) draw(wanted);
  };
  return { node, pages: pages.node, draw, turnTo };
}

/** The two rows and the line between them, `width` columns at a time. */
function alignmentText({ query, subject, length }, run, width) {
  const digits = String(Math.max(query.start, query.end, subject.start, subject.end)).length, parts = [];
  const upper = query.letters.toUpperCase(), lower = subject.letters;
  const middleOf = at =>
    upper[at] === lower[at] ? (run.isDna ? "|" : lower[at]) : run.similar.has(upper[at] + lower[at]) ? "+" : " ";
  const liner = (label, { start, end, frame, letters }, isLetter) => {
    const way = start > end ? -1 : 1, stride = way * (frame ? 3 : 1);
    return (from, drawn) => {
      const piece = letters.slice(from, from + width);
      const count = [...piece].filter((_, at) => isLetter(from + at)).length;
      const [first, last] = count ? [start, start + stride * count - way] : ["", ""];
      start += stride * count;
      return [el("i", {}, `${label} ${String(first).padStart(digits)} `), drawn(piece), el("i", {}, ` ${last}`), "\n"];
    };
  };
  const top = liner("Query", query, at => upper[at] !== "-");
  const bottom = liner("Sbjct", subject, at => lower[at] !== "-" || upper[at] === "-"); // its own hyphen faces a gap
  for (let from = 0; from < length; from += width) {
    const middle = Array.from({ length: Math.min(width, length - from) }, (_, at) => middleOf(from + at)).join("");
    const marked = piece => [...middle.matchAll(/ +|\++|[^ +]+/g)].map(({ 0: stretch, index }) => {
      const letters = piece.slice(index, index + stretch.length), kind = { " ": "unlike", "+": "alike" }[stretch[0]];
      return kind ? el("span", { class: kind }, letters) : letters;
    });
    parts.push(el("div", {}, top(from, String), `${" ".repeat(digits + 7)}${middle}\n`, bottom(from, marked)));
  }
  return parts;
}

/** As many letters to a line as fit, in tens, and drawn again when that changes. */
function alignmentLetters(alignment, run) {
  const node = el("pre", { class: "letters" }), { query, subject } = alignment;
  const margin = 2 * String(Math.max(query.start, query.end, subject.start, subject.end)).length + 8;
  let drawn = 0;
  const watcher = new ResizeObserver(([{ contentRect }]) => {
    if (!node.isConnected) return watcher.disconnect();
    const fitting = contentRect.width / (0.61 * parseFloat(getComputedStyle(node).fontSize)) - margin;
    const width = run.lineLength || Math.min(100, Math.max(10, 10 * Math.floor(fitting / 10)));
    if (width !== drawn) requestAnimationFrame(() => fill(node, alignmentText(alignment, run, (drawn = width))));
  });
  watcher.observe(node);
  return node;
}

function alignmentView(alignment, label, run) {
  const { length, query, subject } = alignment;
  const share = count => `${count}/${length} (${count === length ? 100 : Math.min(99, Math.round((100 * count) / length))}%)`;
  const frames = [query.frame, subject.frame].filter(Boolean).map(frame => (frame > 0 ? `+${frame}` : frame));
  const facts = {
    Alignment: label,
    Score: `${alignment.bits} bits (${alignment.score})`,
    "E-value": alignment.evalue,
    Identities: share(alignment.identities),
    Positives: !run.isDna && share(alignment.positives),
    Gaps: share(alignment.gaps),
    Strand: run.isDna && `Plus/${subject.start > subject.end ? "Minus" : "Plus"}`,
    Frame: frames.join("/"),
    Query: `${query.start}–${query.end}`,
    Subject: `${subject.start}–${subject.end}`,
  };
  const absent = "This alignment's letters are left out, to keep the report small. Formats 0, 5 and 15 have them.";
  return el("div", { class: "alignment" }, factList(facts), query.letters ? alignmentLetters(alignment, run) : notice(absent));
}

function factList(facts) {
  const given = Object.entries(facts).filter(([, value]) => value);
  return el("dl", {}, given.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));
}

function subjectDetails(subject, run) {
  const { alignments } = subject, list = el("div"), more = button("", showMore);
  function showMore() {
    const first = list.children.length, many = alignments.length > 1;
    alignments.slice(first, first + ALIGNMENTS_AT_ONCE).forEach((each, at) =>
      list.append(alignmentView(each, many && `${first + at + 1} of ${alignments.length}`, run)));
    more.textContent = `Show more of ${grouped(alignments.length - list.children.length)} further alignments`;
    more.hidden = list.children.length === alignments.length;
  }
  showMore();
  const link = run.recordUrl && el("a", { href: run.recordUrl(subject.number), target: "_blank" }, "Full record");
  return [link && el("p", { class: "record" }, link), list, more];
}

function ruler(length) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(length / 5, 1)));
  const step = unit * [1, 2, 5, 10].find(times => length / (unit * times) <= 6), places = [1];
  for (let at = step; at < length - step / 2; at += step) if (at > 1) places.push(at);
  const tick = at => el("span", { style: `left:${(100 * (at === 1 ? 0 : at)) / length}%` }, grouped(at));
  return el("div", { class: "ruler" }, [...places, length].map(tick));
}

/** The best alignments that hardly overlap, from left to right. A title of CDD's has a short name after the accession. */
function domainsOf(subjects) {
  const all = subjects.flatMap(subject => subject.alignments.map(alignment => {
    const [low, high] = [alignment.query.start, alignment.query.end].sort((a, b) => a - b);
    const name = subject.title.match(/^\S+ [^\s,]+, ([^\s,]+),/)?.[1] ?? subject.title.split(" ", 1)[0];
    const isPartial = alignment.subject.end - alignment.subject.start + 1 < WHOLE_DOMAIN * subject.length;
    return { subject, alignment, low, high, name, isPartial };
  }));
  const kept = [], size = ({ low, high }) => high - low + 1;
  const clash = (a, b) => Math.min(a.high, b.high) - Math.max(a.low, b.low) + 1 > Math.min(size(a), size(b)) / 4;
  for (const domain of all.sort((a, b) => a.alignment.evalue - b.alignment.evalue || a.subject.rank - b.subject.rank)) {
    if (+domain.alignment.evalue <= DOMAIN_EVALUE && !kept.some(other => clash(domain, other))) kept.push(domain);
  }
  return kept.sort((a, b) => a.low - b.low);
}

/** A row of bars for each subject on the table's page. The table is the keyboard's way to the same alignments. */
function overview(length, open, hasDomains) {
  const idle = "Point at a bar for its subject, or click it for the alignment.";
  const lanes = el("div", { class: "lanes", onmouseleave: () => fill(caption, idle) });
  const caption = el("p", { class: "caption" }, idle);
  const span = (low, high) => `left:${(100 * (low - 1)) / length}%;width:${(100 * (high - low + 1)) / length}%`;
  const lane = subject => {
    const ends = subject.alignments.map(({ query }) => [query.start, query.end].sort((a, b) => a - b));
    const bars = subject.alignments.map(({ bits }, at) => el("b", { class: band(+bits), style: span(...ends[at]) }));
    const joint = el("i", { style: span(Math.min(...ends.map(each => each[0])), Math.max(...ends.map(each => each[1]))) });
    const onmouseenter = () => fill(caption, el("strong", {}, `${subject.bits} bits, E ${subject.evalue}`), " ", subject.title);
    return el("div", { onmouseenter, onclick: () => open(subject) }, joint, bars.reverse());
  };
  const domains = hasDomains && el("div", { class: "domains" });
  const box = ({ subject, alignment, low, high, name, isPartial }) => {
    const facts = `${low}–${high}${isPartial ? ", partial" : ""}, E ${alignment.evalue}`;
    const onmouseenter = () => fill(caption, el("strong", {}, facts), " ", subject.title);
    const kinds = `${band(+alignment.bits)}${isPartial ? " partial" : ""}`;
    return el("span", { class: kinds, style: span(low, high), onmouseenter, onclick: () => open(subject) }, name);
  };
  const keys = SCORE_BANDS.map(([least, text]) => el("span", {}, el("b", { class: band(least) }), text)).reverse();
  const picture = el("div", { role: "img", "aria-label": "Where the table's subjects align along the query" },
    ruler(length), domains, lanes);
  const node = el("figure", { class: "overview" }, el("div", { class: "key" }, "Score in bits", keys), picture, caption);
  const draw = (subjects, ofAllPages) => {
    fill(lanes, subjects.map(lane)).classList.toggle("few", subjects.length <= 15);
    if (domains) fill(domains, domainsOf(ofAllPages).map(box));
  };
  return { node, draw };
}

/** Fields that filter subjects. They keep their values from query to query. */
function subjectFilter() {
  const field = (label, attributes) => {
    const input = el("input", { ...attributes, oninput: () => filter.onChange(), spellcheck: "false" });
    return [el("label", {}, label, input), input];
  };
  const number = placeholder => ({ type: "number", min: 0, step: "any", placeholder });
  const fields = [
    field("Filter", { type: "search", placeholder: "Words in the title" }),
    field("E-value ≤", number("1e-5")), field("Identity ≥", number("%")), field("Coverage ≥", number("%")),
  ];
  const [words, evalue, identity, coverage] = fields.map(([, input]) => input);
  const keeps = subject => hasWords(subject.title, words.value) && +subject.evalue <= +(evalue.value || Infinity) &&
    subject.identity >= +identity.value && subject.coverage >= +coverage.value;
  const filter = { nodes: fields.map(([label]) => label), keeps, onChange: null };
  return filter;
}

function subjectsView(query, run, filter) {
  const subjects = JSON.parse(query.block.nextElementSibling.textContent).map(readSubject);
  const toggles = new Map(), opened = new Set();
  const measure = (label, name, hint, cell = subject => subject[name], down = true) =>
    ({ label, hint, cell, down, kind: "number", key: subject => +subject[name] });
  const meter = (percent, digits) => el("span", { class: "meter", style: `--share:${percent}%` }, `${percent.toFixed(digits)}%`);
  const columns = [
    { label: "#", kind: "rank", hint: "The search's own order", key: each => each.rank, cell: each => each.rank },
    {
      label: "Subject", kind: "title", key: each => each.title.toLowerCase(),
      cell: each => el("button", { type: "button", class: "opener" }, titled(each.title)),
    },
    measure("Best score", "bits", "Of the best alignment, in bits", each => [el("b", { class: band(+each.bits) }), each.bits]),
    measure("Total score", "total", "Of all alignments with this subject, in bits"),
    measure("Coverage", "coverage", "The share of the query that its alignments cover", each => meter(each.coverage)),
    measure("Identity", "identity", "Of the best alignment", each => meter(Math.min(each.identity, each.identity < 100 ? 99.9 : 100), 1)),
    measure("E-value", "evalue", "How many hits this good chance alone would give", undefined, false),
    measure("Length", "length", "Of the subject", each => grouped(each.length)),
  ];
  const rows = (subject, cells) => {
    const row = el("tr", { class: "subject", onclick: () => toggle(!opened.has(subject)) }, cells);
    const opener = row.querySelector("button"), cell = el("td", { colspan: columns.length });
    const details = el("tr", { class: "details" }, cell);
    const toggle = isOpen => {
      opened[isOpen ? "add" : "delete"](subject);
      [opener.ariaExpanded, details.hidden] = [isOpen, !isOpen];
      if (isOpen && !cell.firstChild) fill(cell, subjectDetails(subject, run));
      return opener;
    };
    toggles.set(subject, toggle);
    toggle(opened.has(subject));
    return [row, details];
  };
  const picture = overview(query.length, subject => {
    table.turnTo(subject);
    const opener = toggles.get(subject)(true);
    opener.focus({ preventScroll: true });
    opener.scrollIntoView({ block: "start" });
  }, run.hasDomains);
  const { keeps } = filter, size = SUBJECTS_ON_A_PAGE;
  const table = sortedTable({ name: "subjects", items: subjects, columns, size, rows, keeps, onPage: picture.draw });
  filter.onChange = () => table.draw(0);
  const kept = subjects.reduce((sum, each) => sum + each.alignments.length, 0);
  const cut = kept < query.alignments && notice(`The report holds the first ${grouped(kept)} of this query's ` +
    `${grouped(query.alignments)} alignments. Format 6 has them all.`);
  return [cut, picture.node, el("div", { class: "tools" }, filter.nodes, table.pages), table.node];
}

function queriesView(queries, choose) {
  const words = el("input", { type: "search", placeholder: "Query or best hit", oninput: () => table.draw(0) });
  const number = (label, key, cell, down) => ({ label, key, cell, down, kind: "number" });
  const columns = [
    { label: "#", kind: "rank", key: each => each.place, cell: each => each.number },
    {
      label: "Query", kind: "title", key: each => each.title.toLowerCase(),
      cell: each => el("button", { type: "button" }, each.round && `Round ${each.round} · `, titled(each.title)),
    },
    { label: "Best hit", kind: "title best", key: each => each.best.toLowerCase(), cell: each => each.best || "No hits" },
    number("E-value", each => +(each.evalue || Infinity), each => each.evalue || "–"),
    number("Subjects", each => each.subjects, each => grouped(each.subjects), true),
  ];
  let chosen = null;
  const shown = new Map();
  const rows = (query, cells) => {
    shown.set(query, el("tr", { onclick: () => choose(query), "aria-current": query === chosen && "true" }, cells));
    return shown.get(query);
  };
  const keeps = query => hasWords(`${query.title} ${query.best}`, words.value);
  const table = sortedTable({ name: "queries", items: queries, columns, size: QUERIES_ON_A_PAGE, rows, keeps });
  const lasts = [...new Map(queries.map(each => [each.number, each])).values()];
  const summary = `${counted(lasts.length, "query", "queries")}, ${grouped(lasts.filter(each => each.subjects).length)} with hits`;
  const tools = queries.length > QUERIES_ON_A_PAGE && el("div", { class: "tools" }, el("label", {}, "Filter", words), table.pages);
  const mark = query => {
    shown.get(chosen)?.removeAttribute("aria-current");
    shown.get((chosen = query))?.setAttribute("aria-current", "true");
  };
  return { node: el("details", { class: "card", open: "" }, el("summary", {}, summary), tools, table.node), mark };
}

function limitsOf(end) {
  if (!end) return "This report is cut short: its search did not finish.";
  if (end.preview) return "These are the first queries only. Save the search as html to see more.";
  return end.queries > end.most &&
    `This report holds the first ${grouped(end.most)} of ${grouped(end.queries)} queries. Format 6 has them all.`;
}

/** Draw the report that the document `source` holds into `root`. `recordUrl` gives the link for a subject's number. */
function showReport(source, root, recordUrl) {
  const read = block => block && JSON.parse(block.textContent);
  const run = read(source.querySelector("script.run")), limits = limitsOf(read(source.querySelector("script.end")));
  Object.assign(run, { recordUrl, similar: new Set(run.similar.split(" ")) });
  const queries = [...source.querySelectorAll("script.query")].map((block, place) => ({ ...read(block), block, place }));
  const filter = subjectFilter(), list = queries.length > 1 && queriesView(queries, choose);
  const name = el("div"), body = el("div"), steps = stepper("query", by => choose(queries[current.place + by]));
  let current;

  function choose(query) {
    current = query;
    const round = query.round && `round ${query.round}${query.converged ? ", converged" : ""}`;
    const facts = [counted(query.length, "letter"), counted(query.subjects, "subject"), counted(query.alignments, "alignment"), round];
    if (query.task) facts.push(`task ${query.task}`);
    const itsRun = query.task ? { ...run, similar: new Set(query.similar.split(" ")) } : run;
    fill(name, el("h2", {}, titled(query.title)), el("p", { class: "quiet" }, facts.filter(Boolean).join(" · ")));
    const none = el("p", { class: "empty" },
      `No hits. A higher E-value limit${run.hasDomains ? "" : " or a smaller word size"} may find weaker ones.`);
    fill(body, query.subjects ? subjectsView(query, itsRun, filter) : none);
    steps.set(list ? `Query ${grouped(query.number)}` : "", !query.place, query.place === queries.length - 1);
    if (list) list.mark(query);
  }

  fill(root,
    el("h1", { tabindex: -1 }, run.program, run.database && [el("span", { class: "quiet" }, " against "), run.database]),
    limits && notice(limits), list && list.node,
    queries.length > 0 && el("section", { class: "card" }, el("header", {}, name, steps.node), body),
    run.settings && el("details", { class: "card settings" }, el("summary", {}, "Settings of this search"), factList(run.settings)));
  if (queries.length) choose(queries[0]);
}
