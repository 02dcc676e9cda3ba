// Build elements. Text is never parsed as markup, so a user's names stay text.

const byId = (id) => document.getElementById(id);

// The characters of `inert` in jobs/text.py, which could hide or reorder the text around them.
const UNSAFE = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

function inert(text) {
  return String(text).replace(UNSAFE, (character) => {
    const code = character.charCodeAt(0).toString(16);
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
  });
}

// Replace an element's children. Lists are flattened, and null, false and "" are left out.
function fill(parent, ...children) {
  const fragment = new DocumentFragment();
  for (const child of children.flat(Infinity)) {
    if (child || child === 0) fragment.append(child instanceof Node ? child : inert(child));
  }
  parent.replaceChildren(fragment);
  return parent;
}

// An attribute that is a function, such as onclick, is set as a handler.
function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made[name] = value;
    else if (value || value === 0) made.setAttribute(name, value);
  }
  return fill(made, ...children);
}

const small = (...children) => element("small", {}, ...children);
const code = (text) => element("code", {}, text);
const button = (label, onclick, attributes = {}) =>
  element("button", { type: "button", onclick, ...attributes }, label);

// Fill an element, and hide it if that leaves it empty.
function fillOrHide(parent, ...children) {
  parent.hidden = !fill(parent, ...children).hasChildNodes();
}

// Scroll to a section, and take the keyboard's focus along.
function jumpTo(id) {
  byId(id).querySelector("h2").focus({ preventScroll: true });
  byId(id).scrollIntoView();
}

// Set the value of a field, unless the reader is typing in it.
function setField(field, value) {
  if (document.activeElement !== field || !field.dataset.typing) field.value = value;
}

function setDateField(field, date) {
  // Setting a limit, even to what it was, makes the browser forget a half-typed number.
  if (field.min !== overview.first_day) field.min = overview.first_day;
  if (field.max !== overview.last_day) field.max = overview.last_day;
  setField(field, date);
  field.onblur = () => {
    if (!field.value || !field.validity.valid) field.value = date;
  };
}

// A typed date passes through other dates, which Back should skip.
const isTyping = (field, key) => Boolean(field.dataset.typing) && addressNow().has(key);

addEventListener("keydown", ({ target }) => target.matches("input") && (target.dataset.typing = "yes"));
addEventListener("focusout", ({ target }) => delete target.dataset.typing);
addEventListener("popstate", () => delete document.activeElement.dataset.typing);
