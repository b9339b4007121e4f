// Typing into the table as into a spreadsheet, and the list of phases, which always ends in a blank row.

const table = document.getElementById("table");

function cellNear(input, down, right) {
  const cell = input.closest("td");
  return table.rows[cell.parentElement.rowIndex + down]?.cells[cell.cellIndex + right]?.querySelector("input");
}

// A cell is posted only once it has been typed in.
table?.addEventListener("input", ({ target }) => (target.name = target.dataset.cell));

function fill(cells) {
  for (const [input, text] of cells) Object.assign(input, { value: text, name: input.dataset.cell });
  for (const kind of ["input", "change"]) cells[0][0].dispatchEvent(new Event(kind, { bubbles: true }));
}

table?.addEventListener("keydown", (event) => {
  const copies = event.key === "d" && (event.ctrlKey || event.metaKey);
  const down = copies ? 1 : { ArrowDown: 1, ArrowUp: -1, Enter: event.shiftKey ? -1 : 1 }[event.key];
  if (!down || !event.target.dataset.cell || event.isComposing) return;
  event.preventDefault();
  const next = cellNear(event.target, down, 0);
  if (next && copies) fill([[next, event.target.value]]);
  next?.focus();
  next?.select();
});

table?.addEventListener("paste", (event) => {
  const rows = event.clipboardData.getData("text/plain").replace(/\r?\n$/, "").split(/\r?\n/);
  const pasted = rows.flatMap((row, down) => row.split("\t").map((text, right) => [cellNear(event.target, down, right), text]));
  if (pasted.length < 2) return;
  event.preventDefault();
  const fits = pasted.every(([input]) => input);
  document.getElementById("status").textContent = fits ? "" : "What you pasted is larger than the table from here on, so nothing was changed.";
  if (fits) fill(pasted);
});

document.getElementById("phases")?.addEventListener("input", ({ target }) => {
  const row = target.closest("[data-repeats]");
  if (row.nextElementSibling) return;
  row.after(row.cloneNode(true));
  row.nextElementSibling.querySelectorAll("input").forEach((input) => (input.value = ""));
});
