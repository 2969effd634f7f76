// Polls for the picture, and says so when there is none to be had.
import { draw } from "./draw.js";

const pollMs = 1000;
const timeoutMs = 4000;
const tokenKey = "spindle-token";

const byId = (id) => document.getElementById(id);
let drawnAt = null;

function setState(text, tone = "") {
  const state = byId("state");
  // Screen readers announce every change.
  if (state.textContent !== text) state.textContent = text;
  state.className = tone;
}

function setTrouble(text) {
  const trouble = byId("trouble");
  if (trouble.textContent !== text) trouble.textContent = text;
  trouble.hidden = !text;
  byId("board").classList.toggle("stale", Boolean(text));
}

function askForToken() {
  byId("login-hint").textContent = sessionStorage.getItem(tokenKey)
    ? "That token was not accepted."
    : "This server needs its admin token. It is kept until this tab is closed.";
  sessionStorage.removeItem(tokenKey);
  setState("Locked");
  setTrouble("");
  byId("board").hidden = true;
  byId("login").hidden = false;
  byId("token").focus();
}

function show(picture) {
  draw(picture);
  drawnAt = new Date();
  byId("board").hidden = false;
  setTrouble("");
  if (picture.stopping) setState("Stopping", "bad");
  else if (picture.viewers > 0) setState("Live", "good");
  else setState("Idle");
}

function showFailure(cause) {
  const age = drawnAt ? ` This is how it was at ${drawnAt.toLocaleTimeString()}.` : "";
  setState("Unreachable", "bad");
  setTrouble(`${cause}${age} Trying again every second.`);
}

function fetchPicture() {
  const token = sessionStorage.getItem(tokenKey);
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  return fetch("api/v1/picture", { headers, signal: AbortSignal.timeout(timeoutMs) });
}

async function poll() {
  if (document.hidden && drawnAt) {
    setTimeout(poll, pollMs);
    return;
  }
  const response = await fetchPicture().catch(() => null);
  if (response?.status === 401) {
    askForToken();
    return;
  }
  const picture = response?.ok ? await response.json().catch(() => null) : null;
  setTimeout(poll, pollMs);
  if (picture) show(picture);
  else if (response && !response.ok) showFailure(`The server answers with status ${response.status}.`);
  else showFailure("The server does not answer.");
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem(tokenKey, byId("token").value.trim());
  event.target.reset();
  event.target.hidden = true;
  poll();
});

poll();
