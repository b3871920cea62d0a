// A rectangle on a camera's background, and the objects that passed through it.
// Rectangles and boxes are [x, y, width, height], in the input's pixels.
const OVERLAP = 0.25; // the share of the smaller of the two that a box and the rectangle have in common
const KEY_STEPS = 40; // how many presses of an arrow key cross the picture
const scene = document.getElementById("scene");
const areaField = document.querySelector("[name=area]");
const backgrounds = [...document.querySelectorAll("[data-scene]")].map((item) => item.dataset);
const numbers = (text) => (text.match(/\d+/g) ?? []).map(Number);
let background = null;

function rectangle() {
  const area = numbers(areaField.value);
  return area.length === 4 && area[2] && area[3] ? area : null;
}

function overlaps(box, area) {
  const shared = (axis) =>
    Math.max(0, Math.min(box[axis] + box[axis + 2], area[axis] + area[axis + 2]) - Math.max(box[axis], area[axis]));
  return shared(0) * shared(1) > OVERLAP * Math.min(box[2] * box[3], area[2] * area[3]);
}

// An object went straight from each box of its path to the next.
function crosses(path, area) {
  for (let at = 0; at < path.length; at += 4) {
    const from = path.slice(at, at + 4);
    const to = at + 4 < path.length ? path.slice(at + 4, at + 8) : from;
    const stride = (axis) => Math.abs(to[axis] - from[axis]) / Math.max(1, from[axis + 2], area[axis + 2]);
    const steps = Math.ceil(4 * Math.max(stride(0), stride(1))) + 1;
    for (let step = 0; step < steps; step++) {
      if (overlaps(from.map((value, i) => value + ((to[i] - value) * step) / steps), area)) return true;
    }
  }
  return false;
}

// Show the background that suits the chosen camera, and return a test for objects.
function placeFilter(camera) {
  const chosen = backgrounds.filter((each) => isOf(camera, each.input));
  const area = rectangle();
  background = chosen[0];
  scene.hidden = !background;
  document.getElementById("flags").hidden = !area;
  for (const code of document.querySelectorAll("#flags code")) code.lastChild.textContent = area;
  document.getElementById("whose").textContent = describe(chosen);
  if (background) draw(area);
  const fits = (size) => !size || !background || size === background.size;
  return (object, size) => !area || (fits(size) && crosses((object.path ??= numbers(object.dataset.path)), area));
}

function describe(chosen) {
  if (!background) return "There is no background of this camera.";
  const inputs = new Set(chosen.filter((each) => each.size === background.size).map((each) => each.input));
  const others = inputs.size > 1 ? ` The rectangle also applies to ${inputs.size - 1} more of its size.` : "";
  const hasOthers = chosen.some((each) => each.size !== background.size);
  const advice = hasOthers ? " It hides the events of inputs of another size: choose their camera above." : "";
  return `This is ${background.input}.${others}${advice}`;
}

function draw(area) {
  const [image, outline] = scene.children;
  const size = numbers(background.size);
  if (image.getAttribute("src") !== background.scene) image.src = background.scene;
  scene.style.setProperty("--ratio", size[0] / size[1]);
  outline.hidden = !area;
  ["left", "top", "width", "height"].forEach((edge, i) => {
    if (area) outline.style[edge] = `${(100 * area[i]) / size[i % 2]}%`;
  });
}

function setRectangle(area) {
  areaField.value = area ? area.map(Math.round).join(",") : "";
  areaField.dispatchEvent(new Event("input", { bubbles: true }));
}

const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

function pointOf(event) {
  const { left, top, width, height } = scene.getBoundingClientRect();
  const shares = [(event.clientX - left) / width, (event.clientY - top) / height];
  return numbers(background.size).map((side, axis) => Math.round(side * clamp(shares[axis], 0, 1)));
}

// While it is dragged the rectangle is only drawn, as thousands of events take a moment to filter.
scene.onpointerdown = (down) => {
  const from = pointOf(down);
  const spanned = (event) => {
    const to = pointOf(event);
    const area = [...from.map((v, i) => Math.min(v, to[i])), ...from.map((v, i) => Math.abs(v - to[i]))];
    return area[2] && area[3] ? area : null;
  };
  scene.setPointerCapture(down.pointerId);
  scene.onpointermove = (event) => draw(spanned(event));
  scene.onpointerup = scene.onpointercancel = (event) => {
    scene.onpointermove = scene.onpointerup = scene.onpointercancel = null;
    setRectangle(event.type === "pointerup" ? spanned(event) : rectangle());
  };
};

scene.onkeydown = (event) => {
  const way = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [1, -1], ArrowDown: [1, 1] }[event.key];
  if (["Delete", "Backspace"].includes(event.key)) setRectangle(null);
  if (!way) return;
  event.preventDefault();
  const [axis, sign] = way;
  const size = numbers(background.size);
  const step = Math.ceil(size[axis] / KEY_STEPS);
  const area = rectangle() ?? [...size.map((side) => side * 0.375), ...size.map((side) => side / 4)];
  if (event.shiftKey) area[axis + 2] = clamp(area[axis + 2] + sign * step, step, size[axis] - area[axis]);
  else area[axis] = clamp(area[axis] + sign * step, 0, size[axis] - area[axis + 2]);
  setRectangle(area);
};

document.getElementById("clear").onclick = () => setRectangle(null);
