// Two pictures, one over the other. Dragging moves the line between them, a click picks a pixel, and
// dragging with Shift picks an area.
const DRAG_PIXELS = 4;

function render({ model, el }) {
  const make = (tag, style, parent) => {
    const element = parent.appendChild(document.createElement(tag));
    element.style.cssText = style;
    element.draggable = false;
    return element;
  };
  const frame = make("div", "position:relative;line-height:0;cursor:col-resize;touch-action:none;user-select:none", el);
  frame.className = "imlfista-wipe";
  const picture = "width:100%;max-width:none;image-rendering:pixelated";
  const after = make("img", picture, frame);
  const before = make("img", `${picture};position:absolute;left:0;top:0`, frame);
  const line = make("div", "position:absolute;top:0;bottom:0;border-left:1px solid white;box-shadow:0 0 2px black", frame);
  const mark = make("div", "position:absolute;width:9px;height:9px;margin:-6px;border:2px solid #e6862e;border-radius:50%", frame);
  const area = make("div", "position:absolute;border:2px solid #e6862e;box-sizing:border-box", frame);
  const label = "position:absolute;top:0;padding:0 4px;font:12px/18px sans-serif;color:white;background:#0009";
  const names = ["left", "right"].map((side) => make("span", `${label};${side}:0`, frame));

  const outline = (corners) => {
    area.style.display = corners ? "block" : "none";
    const [top, left, bottom, right] = (corners ?? []).map((share) => 100 * share);
    Object.assign(area.style, { top: `${Math.min(top, bottom)}%`, height: `${Math.abs(bottom - top)}%` });
    Object.assign(area.style, { left: `${Math.min(left, right)}%`, width: `${Math.abs(right - left)}%` });
  };
  const follow = (name, show) => {
    model.on(`change:${name}`, show);
    show();
  };
  for (const [name, image] of [["before", before], ["after", after]]) {
    follow(name, () => {
      URL.revokeObjectURL(image.src);
      image.src = URL.createObjectURL(new Blob([model.get(name)], { type: "image/png" }));
    });
  }
  follow("names", () => names.forEach((name, side) => (name.textContent = model.get("names")[side])));
  follow("divider", () => {
    const percent = 100 * model.get("divider");
    before.style.clipPath = `inset(0 ${100 - percent}% 0 0)`;
    line.style.left = `${percent}%`;
  });
  follow("picked", () => {
    const [down, across, ...corner] = model.get("picked") ?? [];
    mark.style.display = down === undefined || corner.length ? "none" : "block";
    Object.assign(mark.style, { top: `${100 * down}%`, left: `${100 * across}%` });
    outline(corner.length ? [down, across, ...corner] : null);
  });

  const place = (event) => {
    const box = frame.getBoundingClientRect();
    const within = (share) => Math.min(Math.max(share, 0), 1);
    return [within((event.clientY - box.top) / box.height), within((event.clientX - box.left) / box.width)];
  };
  let pressedAt = null;
  let isDragging = false;
  let corner = null;
  frame.onpointerdown = (event) => {
    [pressedAt, isDragging] = [event.clientX, false];
    corner = event.shiftKey ? place(event) : null;
    frame.setPointerCapture(event.pointerId);
  };
  frame.onpointermove = (event) => {
    if (corner) return outline([...corner, ...place(event)]);
    isDragging ||= pressedAt !== null && Math.abs(event.clientX - pressedAt) > DRAG_PIXELS;
    if (isDragging) model.set("divider", place(event)[1]);
  };
  frame.onpointerup = (event) => {
    if (!isDragging) model.set("picked", [...(corner ?? []), ...place(event)]);
    [pressedAt, isDragging, corner] = [null, false, null];
    model.save_changes();
  };
}

export default { render };
