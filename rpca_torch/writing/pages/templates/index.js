// The filters, the timelines and the page's address. `place.js` and `player.js` come before this.
const form = document.getElementById("filters");
const cards = [...document.querySelectorAll("article")];
const count = document.getElementById("count");
const total = count.textContent;
const shownIn = (part) => [...part.querySelectorAll("article:not([hidden])")];
const isOf = (camera, name) => !camera || name === camera || (camera.endsWith("/") && name.startsWith(camera));

function setHidden(element, hidden) {
  if (element.hidden !== hidden) element.hidden = hidden;
}

function filter() {
  const [camera, label, score] = ["camera", "label", "score"].map((name) => form[name].value);
  const passesThrough = placeFilter(camera);
  let shown = 0;
  for (const card of cards) {
    const own = card.dataset;
    const isWanted = (object) =>
      (!label || object.dataset.label.split(" ").includes(label)) && passesThrough(object, own.size);
    const isChosen = isOf(camera, own.camera) && Number(own.score) >= Number(score);
    setHidden(card, !(isChosen && showObjects(card, isWanted)));
    shown += !card.hidden;
  }
  for (const part of document.querySelectorAll("section, .group")) {
    part.hidden = !part.querySelector("article:not([hidden])");
  }
  for (const group of document.querySelectorAll(".group")) {
    const places = new Set(shownIn(group).map((card) => Math.round(card.dataset.at)));
    group.querySelector("path").setAttribute("d", [...places].map((x) => `M${x} 0v1`).join(""));
  }
  form.querySelector("output").value = score;
  count.textContent = shown < cards.length ? `${shown} of ${total}` : total;
}

// Hide a card's other objects, and let the best that is left stand for it. Is any left?
function showObjects(card, isWanted) {
  const objects = [...card.getElementsByClassName("object")];
  const wanted = objects.filter(isWanted);
  if (objects.length < 2 || !wanted.length) return wanted.length > 0;
  for (const object of objects) setHidden(object, !wanted.includes(object));

  const isAll = wanted.length === objects.length;
  const best = wanted.reduce((a, b) => (Number(b.dataset.score) > Number(a.dataset.score) ? b : a));
  const picture = card.querySelector(".picture");
  const image = picture.querySelector("img");
  picture.dataset.from = isAll ? 0 : wanted[0].dataset.from;
  if (image) {
    image.dataset.own ??= image.getAttribute("src");
    const source = (!isAll && best.querySelector("img")?.getAttribute("src")) || image.dataset.own;
    if (source !== image.getAttribute("src")) image.src = source;
  }
  return true;
}

function jump(svg, x) {
  const { left, width } = svg.getBoundingClientRect();
  const distance = (card) => Math.abs(card.dataset.at - (1000 * (x - left)) / width);
  const card = shownIn(svg.closest(".group")).reduce((a, b) => (distance(b) < distance(a) ? b : a));
  card.scrollIntoView();
  card.querySelector("a").focus({ preventScroll: true });
}

// The filters are kept in the address, so that they outlast a reload, and Back restores them.
const address = () => `#${new URLSearchParams(new FormData(form))}`;

function followAddress() {
  const values = new URLSearchParams(location.hash.slice(1));
  form.reset();
  for (const [name, value] of values) {
    const field = form.elements.namedItem(name);
    if (field) field.value = value;
    if (field?.selectedIndex < 0) field.selectedIndex = 0;
  }
  if (form.area.value) document.getElementById("place").open = true;
  filter();
}

form.oninput = () => {
  filter();
  history.replaceState(null, "", address());
};
form.onsubmit = (event) => event.preventDefault();
addEventListener("hashchange", followAddress);
addEventListener("click", (event) => {
  const svg = event.target.closest(".timeline svg");
  const link = event.target.closest("a[href^='#']");
  if (svg) jump(svg, event.clientX);
  if (link) {
    event.preventDefault();
    history.pushState(null, "", address());
    document.querySelector(link.hash).scrollIntoView();
  }
});
followAddress();

// A page from disk cannot ask whether its file has changed, so it reloads while it is left alone.
if ("live" in document.body.dataset) {
  let used = Date.now();
  for (const kind of ["pointerdown", "pointermove", "keydown", "scroll"]) addEventListener(kind, () => (used = Date.now()));
  setInterval(() => !player.open && Date.now() - used > 10_000 && location.reload(), 1000);
}
