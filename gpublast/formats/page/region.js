// The subject's own letters around an alignment, which only a server can give.

const SHOWN_WHOLE = 3000, USUAL_FLANK = 300, LONGEST_REGION = 100_000; // letters

const flankInput = value => el("input", { type: "number", min: 0, step: 1, value, class: "flank" });

function flankOf(input) {
  if (!input.validity.valid) throw new Error("the flanks must be a whole number of letters, from 0 up");
  return +input.value;
}

/** Letters in tens, from the position `start` on. Positions and spaces are drawn by the style, so a copy has only letters. */
function regionText(letters, start, way, [low, high], width) {
  const digits = grouped(Math.max(start, start + way * letters.length)).length, lines = [];
  const ten = at => {
    const [from, to] = [low, high].map(edge => Math.min(Math.max(edge, at), at + 10));
    return el("span", {}, letters.slice(at, from), to > from && el("mark", {}, letters.slice(from, to)), letters.slice(to, at + 10));
  };
  for (let at = 0; at < letters.length; at += width) {
    const tens = Array.from({ length: Math.ceil(Math.min(width, letters.length - at) / 10) }, (_, each) => ten(at + 10 * each));
    lines.push(el("div", { "data-position": grouped(start + way * at).padStart(digits) }, tens));
  }
  return lines;
}

async function regionLetters(subject, alignment, range, source) {
  const [, start, end] = range, way = start > end ? -1 : 1, size = Math.abs(end - start) + 1;
  const place = el("p", { class: "quiet" }, `Letters ${grouped(start)}–${grouped(end)} of ${grouped(subject.length)}`,
    way < 0 && ", as the minus strand reads", ". ", el("mark", {}, "The aligned part"), " is marked.");
  if (size > LONGEST_REGION) return notice(`This region has ${grouped(size)} letters. Up to ${grouped(LONGEST_REGION)} are shown; download it instead.`);
  const fasta = await (await source.sequences([range])).text(), letters = fasta.slice(fasta.indexOf("\n")).replaceAll("\n", "");
  const marked = [way * (alignment.subject.start - start), way * (alignment.subject.end - start) + 1];
  return [place, fittedLetters(grouped(subject.length).length + 1, 11, width => regionText(letters, start, way, marked, width))];
}

/** A button, and the panel that it opens. */
function regionView(subject, alignment, source) {
  const flank = flankInput(subject.length <= SHOWN_WHOLE ? subject.length : USUAL_FLANK), body = el("div"), saver = fileSaver();
  const range = () => flanked(subject, alignment, flankOf(flank)), id = firstWord(subject.title);
  const load = () => fillWhenLoaded(body, "The region", async () => regionLetters(subject, alignment, range(), source));
  const saving = (name, wanted) => () => saver.save(async () => ({ name: name(), blob: await source.sequences([wanted()]) }));
  flank.addEventListener("change", load);
  const node = el("div", { class: "region", hidden: "" },
    el("div", { class: "tools" }, el("label", {}, "Flanks", flank),
      button("Download the region", saving(() => `${id}_${range().slice(1).join("-")}.fa`, range)),
      button(`Download all ${grouped(subject.length)} letters`, saving(() => `${id}.fa`, () => [subject.number]))),
    saver.node, body);
  const opener = button(subject.length <= SHOWN_WHOLE ? "Show the record" : "Show the region", () => {
    [opener.ariaExpanded, node.hidden] = [node.hidden, !node.hidden];
    if (!body.firstChild) load();
  }, { class: "record", "aria-expanded": "false" });
  return { opener, node };
}
