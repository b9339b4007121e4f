// Sending the files that are chosen or dropped, one by one.

const chooser = document.getElementById("upload");

async function* filesIn(entry) {
  if (entry.isFile) {
    yield [entry.fullPath.slice(1), await new Promise((done, failed) => entry.file(done, failed))];
    return;
  }
  const reader = entry.createReader();
  for (let some; (some = await new Promise((done, failed) => reader.readEntries(done, failed))).length; ) {
    for (const inner of some) yield* filesIn(inner);
  }
}

async function dropped(items) {
  const files = [];
  for (const [entry, file] of items) {
    if (entry) for await (const found of filesIn(entry)) files.push(found);
    else if (file) files.push([file.name, file]);
  }
  return files;
}

async function send(files, say, saved) {
  if (!files.length) return;
  // On the first screen there is no analysis yet, and asking for one leads to its address.
  const address = chooser.dataset.address || (await fetch(location.pathname, { method: "POST" })).url;
  for (const [at, [name, file]] of files.entries()) {
    say(`Copying file ${at + 1} of ${files.length}…`);
    const body = file.size > chooser.dataset.limit ? null : file;
    await fetch(`${address}?${new URLSearchParams({ name, size: file.size })}`, { method: "PUT", body });
  }
  say("Reading the files…");
  await saved();
  location.assign(address);
}

export function bring(say, complain, saved) {
  // Without this, a file that is dropped on any screen would take the page's place.
  addEventListener("dragover", (event) => {
    event.preventDefault();
    document.body.classList.add("dragging");
  });
  addEventListener("dragleave", () => document.body.classList.remove("dragging"));
  const failed = () => complain(new Error("Not every file could be copied. Check that the app is running, and drop them again."));
  addEventListener("drop", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    if (!chooser) return say("Drop files on the screen Files.");
    // The browser takes the items away once this handler has returned.
    const items = [...event.dataTransfer.items].map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
    dropped(items).then((files) => send(files, say, saved)).catch(failed);
  });
  chooser?.addEventListener("change", () => send([...chooser.files].map((file) => [file.name, file]), say, saved).catch(failed));
}
