// Small parts of the page. Users' text enters it only as text nodes.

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
const button = (text, onclick, attributes = {}) => el("button", { type: "button", onclick, ...attributes }, text);
const notice = text => el("p", { class: "notice" }, text);
const firstWord = text => text.split(" ", 1)[0];
const hasWords = (text, words) => words.toLowerCase().split(/\s+/).every(word => text.toLowerCase().includes(word));

/** A title, with its first word set apart as the id. */
function titled(title) {
  const id = firstWord(title);
  return [el("span", { class: "id" }, id), el("span", { class: "words" }, title.slice(id.length))];
}

function factList(facts) {
  const given = Object.entries(facts).filter(([, value]) => value);
  return el("dl", {}, given.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));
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

/** Fill `node` with what the promise of `load()` gives. If it fails, say why, and offer to try again. */
async function fillWhenLoaded(node, what, load) {
  const mine = (node.loading = Symbol());
  node.ariaBusy = true;
  const content = await load().catch(error => el("p", { class: "notice failed", role: "alert" },
    `${what} could not be loaded: ${error.message.replace(/[^?]$/, "$&.")} `, button("Try again", () => fillWhenLoaded(node, what, load))));
  if (node.loading !== mine) return;
  node.ariaBusy = null;
  fill(node, content);
}

/** Lines of letters, drawn again when the number that fit changes. `draw` is given that number, in tens. */
function fittedLetters(margin, columnsInTen, draw) {
  const node = el("pre", { class: "letters" });
  let drawn = 0;
  const watcher = new ResizeObserver(([{ contentRect }]) => {
    if (!node.isConnected) return watcher.disconnect();
    const fitting = contentRect.width / (0.61 * parseFloat(getComputedStyle(node).fontSize)) - margin;
    const width = Math.min(100, Math.max(10, 10 * Math.floor(fitting / columnsInTen)));
    if (contentRect.width && width !== drawn) requestAnimationFrame(() => fill(node, draw((drawn = width))));
  });
  watcher.observe(node);
  return node;
}
