// An alignment's facts and letters.

const ALIGNMENTS_AT_ONCE = 10, COLUMNS_AT_ONCE = 20_000;

/** The two rows and the line between them, `width` columns at a time, up to the column `stop`. */
function alignmentText({ query, subject, length }, run, width, stop) {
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
  for (let from = 0; from < Math.min(length, stop); from += width) {
    const middle = Array.from({ length: Math.min(width, length - from) }, (_, at) => middleOf(from + at)).join("");
    const marked = piece => [...middle.matchAll(/ +|\++|[^ +]+/g)].map(({ 0: stretch, index }) => {
      const letters = piece.slice(index, index + stretch.length), kind = { " ": "unlike", "+": "alike" }[stretch[0]];
      return kind ? el("span", { class: kind }, letters) : letters;
    });
    parts.push(el("div", {}, top(from, String), `${" ".repeat(digits + 7)}${middle}\n`, bottom(from, marked)));
  }
  return parts;
}

/** A long alignment is drawn a part at a time. */
function alignmentLetters(alignment, run) {
  const { query, subject, length } = alignment, node = el("div");
  const margin = 2 * String(Math.max(query.start, query.end, subject.start, subject.end)).length + 8;
  const show = stop => fill(node,
    fittedLetters(margin, 10, width => alignmentText(alignment, run, run.lineLength || width, stop)),
    stop < length && button(`Show more of its ${grouped(length)} columns`, () => show(2 * stop)));
  return show(COLUMNS_AT_ONCE);
}

function lettersView(alignment, { query, run, source }) {
  if (alignment.query.letters) return alignmentLetters(alignment, run);
  if (!source.letters) return notice("This alignment's letters are left out, to keep the report small. Formats 0, 5 and 15 have them.");
  const node = el("div", {}, el("p", { class: "quiet" }, "Loading the letters"));
  fillWhenLoaded(node, "The letters", async () => {
    [alignment.query.letters, alignment.subject.letters] = await source.letters(query, alignment.row);
    return alignmentLetters(alignment, run);
  });
  return node;
}

function alignmentView(hit, alignment, label, scene) {
  const { length, query, subject } = alignment, { run, source } = scene;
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
  const region = source.sequences && regionView(hit, alignment, source);
  return el("div", { class: "alignment" }, region?.opener, factList(facts), region?.node, lettersView(alignment, scene));
}

/** `alignments` are those that pass the filter. `scene` has the `query`, the facts of its `run` and the report's `source`. */
function subjectDetails(subject, alignments, scene) {
  const list = el("div"), more = button("", showMore);
  function showMore() {
    const first = list.children.length, many = alignments.length > 1;
    alignments.slice(first, first + ALIGNMENTS_AT_ONCE).forEach((each, at) =>
      list.append(alignmentView(subject, each, many && `${grouped(first + at + 1)} of ${grouped(alignments.length)}`, scene)));
    more.textContent = `Show more of ${grouped(alignments.length - list.children.length)} further alignments`;
    more.hidden = list.children.length === alignments.length;
  }
  showMore();
  const hidden = subject.alignments.length - alignments.length;
  return [list, more, hidden > 0 && el("p", { class: "hint" }, `The filter leaves out ${counted(hidden, "more alignment")}.`)];
}
