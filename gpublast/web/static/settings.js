// The database, the program and the settings. Each program has settings of its own, and each list has only what can work.
"use strict";

const PROGRAMS = {
  blastp: ["protein", "protein", "Protein against protein"],
  blastn: ["dna", "dna", "DNA against DNA"],
  blastx: ["dna", "protein", "Translated DNA against protein"],
  tblastn: ["protein", "dna", "Protein against translated DNA"],
  tblastx: ["dna", "dna", "Translated DNA against translated DNA"],
  psiblast: ["protein", "protein", "Protein against protein, in rounds: set how many below"],
  rpsblast: ["protein", "profiles", "Protein against the profiles of domains"],
  rpstblastn: ["dna", "profiles", "Translated DNA against the profiles of domains"],
};
const SURE_OF_TYPE = 15; // letters
const DECIDING = ["speed", "task", "ungapped", "no_greedy", "matrix", "scores"]; // what other lists depend on, in order

// Settings that work only in some combinations share one list.
const JOINED = {
  speed: { names: ["fast", "faster", "exhaustive"], label: "Speed", group: "", help: "" },
  scores: { names: ["reward", "penalty"], label: "Match and mismatch", help: "The scores of two equal letters, and of two unequal ones." },
  gaps: { names: ["gap_open", "gap_extend"], label: "Gap costs", help: "Of opening a gap, and of each letter in it. The list follows the scores." },
  template: { names: ["template_type", "template_length"], label: "Template", help: "The pattern of a discontiguous word, and the letters that it spans." },
};

let controls = []; // each is a field of the form, which stands for the settings with its `names`
let program; // the one that the form is set up for
let lastType; // of the last query that had one
let asSent = {}; // the settings of an earlier search, which may have values that the lists lack
let effective = {}; // what the form says now
const wishes = Object.fromEntries(Object.keys(PROGRAMS).map(name => [name, {}])); // settings, by program and control

const choice = (label, sets, value = Object.values(sets).join()) => ({ label, sets, value });
const DEFAULT = choice("Default", {});
const settingNamed = name => server.settings.find(each => each.name === name);
const plainChoices = name => settingNamed(name).choices?.filter(([, , its]) => !its || its === program).map(([value, label]) => choice(label, { [name]: value }));
const isSame = (one, other) => Object.keys({ ...one, ...other }).every(name => String(one[name]) === String(other[name]));
const maskChoices = name => [DEFAULT, ...chosenDatabase().masks.map(([number, label]) => choice(`${number}: ${label}`, { [name]: number }))];

/** A control's choices, given the task and the settings that come before it. The first is taken unless another is wished. */
const CHOICES = {
  speed: () => [choice("As BLAST+", {}), ...JOINED.speed.names.filter(name => settingNamed(name).programs.includes(program))
    .map(name => choice(settingNamed(name).label, { [name]: true }, name))],
  scores: () => [DEFAULT, ...Object.keys(server.choices.scores).map(pair => pair.split(","))
    .map(([reward, penalty]) => choice(`${reward}, ${penalty}`, { reward, penalty }))],
  gaps(task, { matrix, reward, penalty, no_greedy }) {
    const scoring = reward ? `${reward},${penalty}` : (matrix?.toUpperCase() ?? task.scoring);
    const known = server.choices.matrices[scoring] ?? server.choices.scores[scoring] ?? [];
    const costs = known.filter(([open, extend]) => open || extend || (task.is_greedy && !no_greedy));
    const hasDefault = !task.gap_costs || !costs.length || costs.some(each => isSame(each, task.gap_costs));
    const labelOf = (open, extend) => (open || extend ? `Open ${open}, extend ${extend}` : "Linear");
    return [...(hasDefault ? [DEFAULT] : []), ...costs.map(([gap_open, gap_extend]) => choice(labelOf(gap_open, gap_extend), { gap_open, gap_extend }))];
  },
  template: task => [DEFAULT, ...settingNamed("template_type").choices.flatMap(([template_type]) => (task.template_lengths ?? [])
    .map(template_length => choice(`${template_type.replaceAll("_", " ")}, ${template_length}`, { template_type, template_length })))],
  word_size: task => [DEFAULT, ...task.word_sizes.map(word_size => choice(word_size, { word_size }))],
  comp_based_stats(task, { ungapped }) {
    const modes = plainChoices("comp_based_stats");
    return ungapped ? modes.slice(0, 1) : [DEFAULT, ...modes.filter(({ value }) => +value <= task.highest_composition)];
  },
  db_soft_mask: () => maskChoices("db_soft_mask"),
  db_hard_mask: () => maskChoices("db_hard_mask"),
};

/** Whether a setting can work with the program, its task, the database and the settings so far. */
function applies(name, task, settings) {
  const excluded = [...task.excluded, ...Object.keys(settings).flatMap(each => server.choices.excluded[each] ?? [])];
  return settingNamed(name).programs.includes(program) && !excluded.includes(name) && (!name.includes("taxid") || chosenDatabase().has_taxids);
}

function offer(select, choices, value) {
  const listed = choices.map(each => `${each.value}=${each.label}`).join();
  if (select.dataset.listed !== listed) fill(select, choices.map(each => el("option", { value: each.value }, each.label)));
  [select.dataset.listed, select.value] = [listed, value];
}

/** Show a control as the settings so far allow, and return the settings that it adds to them. */
function settle(control, settings) {
  const tasks = server.choices.tasks[program], task = tasks.find(each => each.name === settings.task) ?? tasks[0];
  const input = $(control.id), wish = wishes[program][control.id] ?? {};
  const choices = (control.choices = CHOICES[control.id]?.(task, settings) ?? (control.isList && [DEFAULT, ...plainChoices(control.id)]));
  if (choices && wish === asSent[control.id] && !choices.some(each => isSame(each.sets, wish))) choices.push(choice(Object.values(wish).join(", "), wish));
  const isOffered = control.names.some(name => applies(name, task, settings)) && (!choices || choices.some(each => each.value));
  input.closest(".field").hidden = !isOffered;
  if (choices) {
    const chosen = choices.find(each => isSame(each.sets, wish)) ?? choices[0];
    offer(input, choices, chosen.value);
    return isOffered ? chosen.sets : {};
  }
  if (input.type === "checkbox") input.checked = control.id in wish;
  else if (input.value.trim() !== String(wish[control.id] ?? "")) input.value = wish[control.id] ?? "";
  return isOffered ? wish : {};
}

/** Offer the programs that can search the database. One that was chosen for another type of query is let go. */
function chooseProgram() {
  const { type, letters } = queryFacts(), database = chosenDatabase(), isSure = letters >= SURE_OF_TYPE;
  const searching = kind => Object.keys(PROGRAMS).filter(name => PROGRAMS[name][1] === kind);
  const fitting = [...(database.has_profiles ? searching("profiles") : []), ...searching(database.type)];
  const usual = fitting.find(name => PROGRAMS[name][0] === (type || database.type));
  const isKept = name => fitting.includes(name) && !(isSure && lastType && type !== lastType && type !== PROGRAMS[name][0]);
  const choices = [choice(type ? `Automatic: ${usual}` : "Automatic", {}), ...fitting.map(name => choice(name, { name }))];
  offer($("program"), choices, isKept($("program").value) ? $("program").value : "");
  if (isSure) lastType = type;
  program = $("program").value || usual;
}

/** Bring the hints, the programs and the settings on show into line with the query and the database. */
function refresh() {
  describeQuery();
  chooseProgram();
  effective = {};
  const summary = [];
  for (const control of controls) {
    const sets = settle(control, effective), values = Object.values(sets).filter(value => value !== true);
    if (control.group && Object.keys(sets).length) summary.push(`${control.label} ${values.join("/")}`.trim());
    Object.assign(effective, sets);
  }
  for (const group of $("groups").children) group.hidden = !group.querySelector(".field:not([hidden])");
  $("database-facts").textContent = sized(chosenDatabase());
  $("program-facts").textContent = PROGRAMS[program][2];
  $("speed-help").textContent = settingNamed($("speed").value)?.help ?? "The same hits as BLAST+ finds.";
  $("changed").textContent = summary.length ? `(${summary.join("; ")})` : "";
}

/** Take in what was typed or chosen. Limits on hits that are set before there is a query hold for whichever comes. */
function changed({ target }) {
  const control = controls.find(each => each.id === target.id);
  if (control) {
    const value = target.type === "checkbox" ? target.checked : target.value.trim();
    const sets = control.choices ? control.choices.find(each => each.value === value).sets : value ? { [control.id]: value } : {};
    const isOpen = control.group === "Hits" && !queryFacts().type && !$("program").value;
    const programs = Object.keys(PROGRAMS).filter(name => name === program || (isOpen && PROGRAMS[name][1] === PROGRAMS[program][1]));
    for (const name of programs) wishes[name][control.id] = sets;
    if (DECIDING.includes(control.id)) asSent = {};
  }
  const before = program;
  refresh();
  clearErrors(program === before ? (target.closest(".field") ?? $("form")) : $("form"));
}

function formSettings() {
  return { ...($("program").value && { program }), ...effective };
}

/** Fill the form in as it was for this job. Its query must be in the box. */
function setSettings(job) {
  if (server.databases.some(each => each.id === job.database)) $("database").value = job.database;
  const given = names => Object.fromEntries(Object.entries(job.settings).filter(([name, value]) => names.includes(name) && value !== false));
  asSent = Object.fromEntries(controls.map(({ id, names }) => [id, given(names)]));
  wishes[job.program] = { ...asSent };
  $("program").value = "";
  chooseProgram();
  if (job.settings.program || program !== job.program) $("program").value = job.program;
  refresh();
}

function controlOf({ name, label, group, type, help, choices }) {
  const id = Object.keys(JOINED).find(each => JOINED[each].names.includes(name)) ?? name;
  const isList = Boolean(choices) || id in CHOICES;
  return { id, names: [name], label, group, help, isList, isFlag: type === "bool" && !isList, ...JOINED[id] };
}

function fieldOf({ id, names, label, help, isList, isFlag }) {
  const attributes = { id, "aria-describedby": `${id}-error ${id}-help`, autocomplete: "off" };
  const input = isList ? el("select", attributes) : el("input", { ...attributes, type: isFlag ? "checkbox" : "text" });
  return el("div", { class: "field", "data-names": names.join(" ") },
    isFlag ? el("label", {}, input, label) : [el("label", { for: id }, label), input],
    el("p", { class: "error", id: `${id}-error`, role: "alert" }), el("p", { class: "help", id: `${id}-help` }, help));
}

function startSettings() {
  const labelOf = ({ id, title }) => (!title || title.endsWith(id) ? id : `${id}: ${title}`);
  fill($("database"), server.databases.map(each => el("option", { value: each.id }, labelOf(each))));
  controls = [...new Map(server.settings.filter(each => each.group).map(controlOf).map(each => [each.id, each])).values()];
  const fieldsOf = group => controls.filter(each => each.group === group).map(fieldOf);
  const groups = [...new Set(controls.map(each => each.group))].filter(Boolean);
  $("choices").append(...fieldsOf(""));
  fill($("groups"), groups.map(group => el("fieldset", {}, el("legend", {}, group), fieldsOf(group))));
  const turn = ({ id }) => (DECIDING.includes(id) ? DECIDING.indexOf(id) : DECIDING.length);
  controls.sort((one, other) => turn(one) - turn(other));
  on($("form"), "input", event => event.target.matches("textarea, [type=text]") && changed(event));
  on($("form"), "change", event => event.target.matches("select, [type=checkbox]") && changed(event));
  on($("reset"), "click", () => {
    wishes[program] = { speed: wishes[program].speed };
    clearErrors($("advanced"));
    refresh();
  });
  refresh();
}
