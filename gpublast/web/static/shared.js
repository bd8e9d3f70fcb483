// What the page's scripts share: the documented API, which is all that they speak, and the showing of its errors.
"use strict";

const $ = id => document.getElementById(id);
const GATEWAY_ERRORS = [502, 503, 504]; // a proxy's answers while the server is away

let server; // the answer to GET /api

class Refusal extends Error {
  constructor({ message, wording, field }, status) {
    super(wording ?? message);
    this.field = field;
    this.status = status;
  }
}

class Unreachable extends Refusal {
  constructor() {
    super({ message: "the server cannot be reached; is it still running?" });
  }
}

function unreachable(error) {
  throw error.name === "AbortError" ? error : new Unreachable();
}

async function ask(path, options) {
  const response = await fetch(`api${path}`, options).catch(unreachable);
  if (response.ok) return response;
  if (GATEWAY_ERRORS.includes(response.status)) throw new Unreachable();
  throw new Refusal((await response.json().catch(() => null))?.error ?? { message: `the server answered ${response.status}` }, response.status);
}

const askJson = async (path, options) => (await ask(path, options)).json().catch(unreachable);
const askText = async (path, options) => (await ask(path, options)).text().catch(unreachable);
const chosenDatabase = () => server.databases.find(each => each.id === $("database").value);
const isActive = job => job.state === "queued" || job.state === "running";
const cancelJob = id => askJson(`/jobs/${id}/cancel`, { method: "POST" });

/** A message as a sentence. One that starts with a name, such as a file's, keeps its case. */
const worded = message =>
  message.replace(/^(the|there|this|these|line|give|no|an?|another|as|out|nothing) /, word => word[0].toUpperCase() + word.slice(1));

/** Run an action, and put what goes wrong beside the field at fault. */
const reporting = action => async event => {
  try {
    await action(event);
  } catch (error) {
    if (error.name === "AbortError") return;
    const field = [...$("form").querySelectorAll(".field:not([hidden])")].find(each => each.dataset.names.split(" ").includes(error.field));
    (field?.querySelector(".error") ?? $("form-error")).textContent = worded(error.message);
    if (!field) return;
    const input = field.querySelector("input, select, textarea");
    input.ariaInvalid = true;
    if ($("advanced").contains(input)) $("advanced").open = true;
    input.focus();
  }
};

const on = (target, name, action) => target.addEventListener(name, reporting(action));

function clearErrors(within = $("form")) {
  for (const message of within.querySelectorAll(".error")) message.textContent = "";
  for (const input of within.querySelectorAll("[aria-invalid]")) input.ariaInvalid = null;
}
