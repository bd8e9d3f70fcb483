// The list of the queries, from which one is chosen.

const QUERIES_ON_A_PAGE = 8;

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
  const keeps = () => query => hasWords(`${query.title} ${query.best}`, words.value);
  const table = sortedTable({ name: "queries", items: queries, columns, size: QUERIES_ON_A_PAGE, rows, keeps });
  const lasts = [...new Map(queries.map(each => [each.number, each])).values()];
  const summary = `${counted(lasts.length, "query", "queries")}, ${grouped(lasts.filter(each => each.subjects).length)} with hits`;
  const tools = queries.length > QUERIES_ON_A_PAGE && el("div", { class: "tools" }, el("label", {}, "Filter", words), table.pages);
  const mark = query => {
    shown.get(chosen)?.removeAttribute("aria-current");
    table.turnTo((chosen = query));
    shown.get(query)?.setAttribute("aria-current", "true");
  };
  return { node: el("details", { class: "card", open: "" }, el("summary", {}, summary), tools, table.node), mark };
}
