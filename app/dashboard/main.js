// Signing in, and starting the board.

import { forgetKey, get, getAll, storedKey, storeKey } from "./api.js";
import { Board } from "./board.js";
import { byId } from "./dom.js";
import { takeKeyFromAddress } from "./view.js";

const RETRY_MS = 10_000;
const NO_REGION = "This key has no region yet. Add one with beatcast region add; this page looks again by itself.";

let board = null;
let retry = null;

function askForKey(reason) {
  byId("board").hidden = byId("sign-out").hidden = byId("freshness").hidden = true;
  byId("sign-in").hidden = false;
  Object.assign(byId("sign-in-error"), { textContent: reason ?? "", hidden: !reason });
  byId("key").focus();
}

function refused(error) {
  forgetKey();
  askForKey(error.message);
}

function tryLater(reason) {
  askForKey(reason);
  retry = setTimeout(start, RETRY_MS);
}

async function start() {
  clearTimeout(retry);
  if (!storedKey()) return askForKey();
  let regions, models, tiles;
  try {
    [regions, models, tiles] = await Promise.all([getAll("v1/regions"), getAll("v1/models"), get("v1/tiles")]);
  } catch (error) {
    return [401, 403].includes(error.status) ? refused(error) : tryLater(`${error.message} Trying again shortly.`);
  }
  if (!regions.length) return tryLater(NO_REGION);
  byId("board").hidden = byId("sign-out").hidden = byId("freshness").hidden = false;
  byId("sign-in").hidden = true;
  board ??= new Board({ tiles }, refused);
  Object.assign(board.site, { regions, models });
  board.refresh();
}

/** The map must know its size on paper before the page is laid out for it. */
function setPrinting(printing) {
  document.body.classList.toggle("printing", printing);
  board?.map.resize();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  forgetKey();
  storeKey(byId("key").value.trim(), byId("remember").checked);
  byId("key").value = "";
  start();
});
byId("sign-out").addEventListener("click", () => {
  forgetKey();
  location.reload();
});
for (const button of document.querySelectorAll("[data-download]")) {
  button.addEventListener("click", () => board.save(button.dataset.download));
}
byId("print").addEventListener("click", () => board.openBriefing());
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));

takeKeyFromAddress();
start();
