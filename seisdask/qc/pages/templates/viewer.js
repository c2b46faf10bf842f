"use strict";
for (const viewer of document.querySelectorAll(".viewer")) {
  const control = (name) => viewer.querySelector(`[name=${name}]`);
  const frames = [...viewer.querySelectorAll(".panels")];
  let timer;

  const show = () => {
    const [mode, under, over] = control("mode").value.split(" ");
    const shown = frames[control("frame").value];
    viewer.className = mode === "side" ? "viewer" : `viewer stacked ${mode}`;
    viewer.style.setProperty("--split", `${control("split").value}%`);
    viewer.querySelector(".caption").textContent = shown.dataset.caption;
    control("split").parentElement.hidden = mode !== "wipe";
    for (const frame of frames) {
      frame.hidden = frame !== shown;
      [...frame.children].forEach((panel, index) => {
        panel.classList.toggle("under", `${index}` === under);
        panel.classList.toggle("over", `${index}` === over);
      });
    }
    clearInterval(timer);
    if (mode === "flicker") timer = setInterval(() => viewer.classList.toggle("flipped"), 600);
  };

  const drag = (event) => {
    if (!event.buttons || !viewer.classList.contains("wipe")) return;
    const box = event.currentTarget.getBoundingClientRect();
    control("split").value = (100 * (event.clientX - box.left)) / box.width;
    show();
  };

  viewer.addEventListener("input", show);
  for (const frame of frames) {
    frame.addEventListener("pointerdown", drag);
    frame.addEventListener("pointermove", drag);
  }
  show();
}
