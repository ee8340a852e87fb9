// The API key: asked for when the server wants one, and kept until the tab closes.

const ITEM = "driftgraph.key";
const dialog = document.getElementById("key-dialog");
const input = document.getElementById("key");
const forget = document.getElementById("forget-key");
let asking = null;

export const storedKey = () => sessionStorage.getItem(ITEM);

// Requests that are refused together wait for the same answer.
export function askForKey(complaint = "") {
  return (asking ??= new Promise((resolve) => {
    const message = document.getElementById("key-complaint");
    message.textContent = complaint;
    message.hidden = !complaint;
    dialog.querySelector("form").onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(ITEM, input.value.trim());
      input.value = "";
      forget.hidden = false;
      asking = null;
      dialog.close();
      resolve();
    };
    dialog.showModal();
  }));
}

// Nothing works without a key, so Escape must not leave the reader with a dead page.
dialog.onclose = () => asking && !dialog.open && dialog.showModal();
forget.hidden = !storedKey();
forget.onclick = () => {
  sessionStorage.removeItem(ITEM);
  location.reload();
};
