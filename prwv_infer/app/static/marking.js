// Marking a line or a point on the tracks, which only fills in the field that could be typed in.

const field = document.getElementById("towards");
let wanted = 0;
let points = [];

function expect(count, pressed) {
  [wanted, points] = [count, []];
  document.body.classList.toggle("marking", count > 0);
  for (const button of document.querySelectorAll("[data-mark]")) button.ariaPressed = button === pressed;
}

function fill(text) {
  expect(0);
  field.value = text;
  for (const kind of ["input", "change"]) field.dispatchEvent(new Event(kind, { bubbles: true }));
}

document.addEventListener("click", (event) => {
  const { mark, target } = event.target.dataset ?? {};
  const map = event.target.closest("#map svg");
  if (mark) expect(Number(mark), event.target);
  else if (target !== undefined) fill(target);
  else if (map && wanted) {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
    const decimals = Math.max(0, 3 - Math.round(Math.log10(map.viewBox.baseVal.width)));
    points.push([x, y].map((value) => value.toFixed(decimals)));
    map.querySelector("#mark").setAttribute("d", `M${x} ${y}h0`);
    if (points.length === wanted) fill(points.join(","));
  }
});
