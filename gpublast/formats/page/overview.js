// The picture of where the subjects align along the query.

const DOMAIN_EVALUE = 0.01, WHOLE_DOMAIN = 0.8; // the second is the least share of a profile that is aligned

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
    const name = subject.title.match(/^\S+ [^\s,]+, ([^\s,]+),/)?.[1] ?? firstWord(subject.title);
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
