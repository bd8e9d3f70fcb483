// The table that both the queries and the subjects are shown in.

/**
 * A table that sorts, filters and pages its items. A column has a label, a `key` to sort by, a `cell`, and `down` if
 * its largest values come first. One that does not sort has a `head` instead. `keeps` gives the filter's test.
 * `onPage` is told the items that are on show, and all that pass the filter.
 */
function sortedTable({ name, items, columns, size, rows, keeps, onPage = () => {} }) {
  let page = 0, kept = [], sorted = columns.find(column => column.key), way = 1;
  const body = el("tbody"), pages = stepper(`page of ${name}`, by => draw(page + by));
  const sortBy = column => {
    [sorted, way] = [column, column === sorted ? -way : column.down ? -1 : 1];
    draw(0);
  };
  const heads = columns.map(column =>
    el("th", { scope: "col", class: column.kind }, column.head ?? button(column.label, () => sortBy(column), { title: column.hint })));
  const cells = item => columns.map(({ kind, label, cell }) => el("td", { class: kind, "data-label": label }, cell(item)));

  function draw(wanted) {
    const { key } = sorted;
    kept = items.filter(keeps());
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
    if (wanted >= 0 && wanted !== page) draw(wanted);
  };
  return { node, pages: pages.node, draw, turnTo };
}
