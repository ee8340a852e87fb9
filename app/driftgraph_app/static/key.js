// The API key: asked for when the server wants one, and kept until the tab closes.

const ITEM = "driftgraph.key";
const dialog = document.getElementById("key-dialog");
const input = document.getElementById("key");
const forget = document.getElementById("forget-key");
let asking = null;

export const storedKey = () => sessionStorage.getItem(ITEM);

// Requests that are refused together wait for the same answer. Nothing works without a key, so
// Escape only dismisses an `optional` question, which then resolves to false.
export function askForKey({ complaint = "", optional = false } = {}) {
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
      resolve(true);
    };
    dialog.onclose = () => {
      if (!asking || dialog.open) return;
      if (!optional) return dialog.showModal();
      asking = null;
      resolve(false);
    };
    dialog.showModal();
  }));
}

forget.hidden = !storedKey();
forget.onclick = () => {
  sessionStorage.removeItem(ITEM);
  location.reload();
};
