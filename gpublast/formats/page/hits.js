// A query's hits, read from the lists that formats/html_data.py makes, and the filter that chooses among them.

const SCORE_BANDS = [[200, "≥ 200"], [80, "80–200"], [50, "50–80"], [40, "40–50"], [0, "< 40"]];
const band = bits => `band${SCORE_BANDS.findIndex(([least]) => bits >= least)}`;
const countAlignments = subjects => subjects.reduce((sum, each) => sum + each.alignments.length, 0);

/** `row` is its place among all the alignments of its query. */
function readAlignment([bits, score, evalue, qStart, qEnd, qFrame, sStart, sEnd, sFrame, ...rest], row) {
  const [length, identities, positives, gaps, qLetters, sLetters] = rest;
  const query = { start: qStart, end: qEnd, frame: qFrame, letters: qLetters };
  const subject = { start: sStart, end: sEnd, frame: sFrame, letters: sLetters };
  return { row, bits, score, evalue, length, identities, identity: (100 * identities) / length, positives, gaps, query, subject };
}

function readSubjects(lists) {
  let row = 0;
  return lists.map(([title, number, length, total, coverage, rows], place) => {
    const alignments = rows.map(each => readAlignment(each, row++));
    const best = alignments.reduce((one, other) => (+other.bits > +one.bits ? other : one));
    const { bits, identity } = best, { evalue } = alignments[0];
    title ||= `Sequence_${number + 1}`;
    return { rank: place + 1, title, number, length, total, coverage, alignments, best, bits, evalue, identity };
  });
}

/** A subject's number, and the ends of an alignment with so many more letters on each side as the record has. */
function flanked({ number, length }, { subject: { start, end } }, flank) {
  const way = start > end ? -1 : 1, within = position => Math.min(Math.max(position, 1), length);
  return [number, within(start - way * flank), within(end + way * flank)];
}

/** A sequence's FASTA header, as the server spells that of a range. */
function rangeHeader(title, start, end) {
  const id = firstWord(title);
  return `>${id}:${start > end ? "c" : ""}${start}-${end}${title.slice(id.length)}`;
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
  /** The filter as it stands now: a test for subjects, and a subject's alignments that pass. Its best always does. */
  const tests = () => {
    const [words, evalue, identity, coverage] = fields.map(([, input]) => input.value);
    const isGood = each => +each.evalue <= +(evalue || Infinity) && each.identity >= +identity;
    return {
      keeps: hit => hasWords(hit.title, words) && isGood(hit) && hit.coverage >= +coverage,
      alignmentsOf: hit => hit.alignments.filter(each => each === hit.best || isGood(each)),
    };
  };
  const isSet = () => fields.some(([, input]) => input.value.trim());
  const filter = { nodes: fields.map(([label]) => label), tests, isSet, onChange: null };
  return filter;
}
