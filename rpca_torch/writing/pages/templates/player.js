// The clips' player. It is a modal dialog, which Escape closes wherever the focus is.
const player = document.getElementById("player");
const complaint = player.querySelector("span");

function play(link) {
  const video = Object.assign(document.createElement("video"), { controls: true, playsInline: true });
  video.src = `${link.getAttribute("href")}#t=${link.dataset.from ?? 0}`;
  video.onerror = () => (complaint.textContent = "This clip cannot be played here.");
  complaint.textContent = "";
  player.prepend(video);
  player.showModal();
  video.focus();
  video.play().catch(() => {}); // it may be closed before it has begun
}

player.onclose = () => player.querySelector("video").remove();
player.onclick = (event) => event.target.matches("dialog, button") && player.close();
addEventListener("click", (event) => {
  const link = event.target.closest(".play");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  play(link);
});
