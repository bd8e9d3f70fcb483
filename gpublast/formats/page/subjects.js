// One query's subjects: their picture, and their table with its ticks.

const SUBJECTS_ON_A_PAGE = 50;

/** A column of boxes for the set of `ticked` ranks. The box in its head ticks all that pass the filter. */
function tickColumn(ticked, onChange) {
  const boxes = new Map();
  let kept = [];
  const tick = (subjects, isTicked) => {
    for (const { rank } of subjects) ticked[isTicked ? "add" : "delete"](rank);
    onChange();
  };
  const box = (name, subjects) =>
    el("input", { type: "checkbox", "aria-label": name, onchange: ({ target }) => tick(subjects(), target.checked) });
  const all = box("Tick all the subjects that pass the filter", () => kept);
  const cell = subject => {
    boxes.set(subject.rank, box(`Tick ${firstWord(subject.title)}`, () => [subject]));
    return el("label", {}, boxes.get(subject.rank));
  };
  const refresh = (passing = kept) => {
    kept = passing;
    const count = kept.filter(({ rank }) => ticked.has(rank)).length;
    [all.checked, all.indeterminate] = [count > 0 && count === kept.length, count > 0 && count < kept.length];
    for (const [rank, each] of boxes) each.checked = ticked.has(rank);
  };
  return { kind: "tick", head: el("label", {}, all), cell, refresh };
}

function subjectsView(subjects, scene, filter, downloads) {
  const { query, run, source } = scene, ticks = tickColumn(downloads.ticksOf(query), downloads.onTick);
  const toggles = new Map(), opened = new Set();
  const measure = (label, name, hint, cell = subject => subject[name], down = true) =>
    ({ label, hint, cell, down, kind: "number", key: subject => +subject[name] });
  const meter = (percent, digits) => el("span", { class: "meter", style: `--share:${percent}%` }, `${percent.toFixed(digits)}%`);
  const columns = [
    ticks,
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
    const row = el("tr", { class: "subject", onclick: ({ target }) => target.closest(".tick") || toggle(!opened.has(subject)) }, cells);
    const opener = row.querySelector("button"), cell = el("td", { colspan: columns.length });
    const details = el("tr", { class: "details" }, cell);
    const toggle = isOpen => {
      opened[isOpen ? "add" : "delete"](subject);
      [opener.ariaExpanded, details.hidden] = [isOpen, !isOpen];
      if (isOpen && !cell.firstChild) fill(cell, subjectDetails(subject, filter.tests().alignmentsOf(subject), scene));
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
  const onPage = (shown, kept) => {
    picture.draw(shown, kept);
    ticks.refresh(kept);
    downloads.follow(query, kept.length, ticks.refresh);
  };
  const keeps = () => filter.tests().keeps;
  const table = sortedTable({ name: "subjects", items: subjects, columns, size: SUBJECTS_ON_A_PAGE, rows, keeps, onPage });
  filter.onChange = () => table.draw(0);
  const listed = countAlignments(subjects);
  const cut = listed < query.alignments && notice(`The ${source.sequences ? "page lists" : "report holds"} the first ${grouped(listed)} ` +
    `of this query's ${grouped(query.alignments)} alignments. ${source.sequences ? "Downloads have the others too." : "Format 6 has them all."}`);
  return [cut, picture.node, el("div", { class: "tools filter" }, filter.nodes, table.pages), downloads.node, table.node];
}
