const form = document.getElementById("filters");
const cards = [...document.querySelectorAll("article")];
const count = document.getElementById("count");
const total = count.textContent;
const shownIn = (part) => [...part.querySelectorAll("article:not([hidden])")];
let playing = null;

function filter() {
  const [camera, label, score] = ["camera", "label", "score"].map((name) => form[name].value);
  let shown = 0;
  for (const card of cards) {
    const own = card.dataset;
    const isWanted =
      (!camera || own.camera === camera || (camera.endsWith("/") && own.camera.startsWith(camera))) &&
      (!label || own.label.split(" ").includes(label)) &&
      Number(own.score) >= Number(score);
    if (card.hidden === isWanted) card.hidden = !isWanted;
    shown += isWanted;
  }
  if (playing?.hidden) stop();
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

function play(card) {
  stop();
  const video = Object.assign(document.createElement("video"), { controls: true, playsInline: true });
  const button = Object.assign(document.createElement("button"), { textContent: "Close", onclick: stop });
  video.src = card.querySelector(".play").getAttribute("href");
  video.onerror = () => (button.textContent = "This clip cannot be played here. Close");
  card.prepend(video, button);
  card.classList.add("playing");
  playing = card;
  card.scrollIntoView({ block: "nearest" });
  video.focus({ preventScroll: true });
  video.play().catch(() => {}); // it may be closed before it has begun
}

function stop() {
  if (!playing) return;
  const hadFocus = playing.contains(document.activeElement);
  for (const part of playing.querySelectorAll("video, button")) part.remove();
  playing.classList.remove("playing");
  if (hadFocus) playing.querySelector(".play").focus();
  playing = null;
}

function jump(svg, x) {
  const { left, width } = svg.getBoundingClientRect();
  const distance = (card) => Math.abs(card.dataset.at - (1000 * (x - left)) / width);
  const card = shownIn(svg.closest(".group")).reduce((a, b) => (distance(b) < distance(a) ? b : a));
  card.scrollIntoView();
  card.querySelector("a").focus({ preventScroll: true });
}

addEventListener("click", (event) => {
  const [link, svg] = [".play", "svg"].map((selector) => event.target.closest(selector));
  if (svg) jump(svg, event.clientX);
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  play(link.closest("article"));
});
addEventListener("keydown", (event) => event.key === "Escape" && stop());
form.onsubmit = (event) => event.preventDefault();

// The filters are kept in the address, so that they outlast a reload.
form.oninput = () => {
  filter();
  history.replaceState(null, "", `#${new URLSearchParams(new FormData(form))}`);
};
for (const [name, value] of new URLSearchParams(location.hash.slice(1))) {
  const field = form.elements.namedItem(name);
  if (field) field.value = value;
}
filter();

// A page from disk cannot ask whether its file has changed, so it reloads while it is left alone.
if ("live" in document.body.dataset) {
  let used = Date.now();
  for (const kind of ["pointerdown", "keydown", "scroll"]) addEventListener(kind, () => (used = Date.now()));
  setInterval(() => !playing && Date.now() - used > 10_000 && location.reload(), 1000);
}
