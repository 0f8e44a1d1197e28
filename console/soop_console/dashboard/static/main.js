// Keeps a socket to the server, shows each snapshot, and says when what is shown is old.

import { showCloseups } from "./closeups.js";
import { byId, say } from "./dom.js";
import { showMap } from "./map.js";
import { showOnline, showPanels } from "./panels.js";
import { age } from "./units.js";

const SILENCE_MS = 5000;
const CHECK_MS = 1000;

let socket = null;
let board = null;
let heardMs = 0;
let openedMs = 0;
let drawn = null;

// By the wall clock, which also runs while a phone sleeps.
const isServed = () => socket?.readyState === WebSocket.OPEN && Date.now() - heardMs < SILENCE_MS;

function connect() {
  socket?.close();
  const url = new URL("live", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  socket = new WebSocket(url);
  openedMs = Date.now();
  socket.addEventListener("close", showFreshness);
  socket.addEventListener("message", (event) => {
    board = JSON.parse(event.data);
    heardMs = Date.now();
    showFreshness();
    showFix();
  });
}

/** Only when it has changed, so that text can be selected between rounds. */
function showFix() {
  const content = JSON.stringify([board.fix, board.tiles]);
  if (content === drawn) return;
  drawn = content;
  showPanels(board.fix);
  showCloseups(board.fix);
  showMap(board.fix, board.tiles);
  say("credit", board.tiles_credit ?? "");
}

function alarm(served, ageS) {
  const last = board?.fix ? ` The last round came ${age(ageS)} ago.` : "";
  if (!served) return `No connection to the dashboard's server; trying again.${last}`;
  if (!board.connected) return `No connection to the broker; trying again.${last}`;
  return board.stale ? `The agents have gone quiet.${last}` : "";
}

function showFreshness() {
  const served = isServed();
  const fix = board?.fix;
  const ageS = board?.age_s + (Date.now() - heardMs) / 1000;
  const stale = Boolean(fix) && (!served || board.stale);
  const status = stale ? "stale" : (fix?.status ?? "waiting");
  document.body.classList.toggle("stale", stale);
  byId("status").className = `pill ${status}`;
  say("status", status);
  say("alarm", alarm(served, ageS));
  byId("alarm").hidden = !byId("alarm").textContent;
  if (!board) return;
  const round = fix && [`round ${fix.round ?? "–"}`, `solved by ${fix.solved_by}`, `${age(ageS)} ago`];
  say("round", round ? round.join(" · ") : "no round yet");
  byId("round").title = fix?.time ?? "";
  say("network", `network ${board.network}`);
  say("ignored", board.ignored ? `Unreadable messages ignored: ${board.ignored}` : "");
  showOnline(board, served);
}

function check() {
  const silentMs = Date.now() - Math.max(heardMs, openedMs);
  if (socket.readyState === WebSocket.CLOSED || silentMs > 2 * SILENCE_MS) connect();
  else showFreshness();
}

connect();
setInterval(check, CHECK_MS);
document.addEventListener("visibilitychange", check);
