// A picture that pans and zooms by mouse, touch and keyboard.

const LARGEST_CELL = 64;
const KEY_STEP = 40;
/** Screen pixels that a press may wander and still be a click. */
const CLICK_TRAVEL = 8;

class MapView {
  /**
   * `onChange()` is called after every move of the map or of the cursor over it, `onPick([x, y])` on a click
   * or Enter, and `overlay(pen, scale)` to draw over the picture. Both of the last work in cells. `margin` is the
   * screen pixels left free around the whole picture, which keeps its corners clear of the buttons.
   */
  constructor(canvas, { onChange, onPick, overlay, margin }) {
    Object.assign(this, { canvas, onChange, onPick, overlay, margin });
    Object.assign(this, { image: null, cursor: null, byKeys: false, pointers: new Map(), travel: 0 });
    this.setExtent(1, 1);
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.addEventListener("pointerdown", (event) => this.press(event));
    canvas.addEventListener("pointermove", (event) => this.move(event));
    canvas.addEventListener("pointerup", (event) => this.release(event));
    canvas.addEventListener("pointercancel", (event) => this.pointers.delete(event.pointerId));
    canvas.addEventListener("dblclick", (event) => this.zoomBy(event.shiftKey ? 0.5 : 2, this.offset(event)));
    canvas.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    canvas.addEventListener("keydown", (event) => this.key(event));
  }

  /** The place in view is kept if the picture has the same shape, as those of one run do. */
  setExtent(width, height) {
    const alike = Math.abs(width / height / (this.width / this.height) - 1) < 0.02;
    if (alike) this.centre = this.centre.map((at) => (at * width) / this.width);
    else Object.assign(this, { zoom: 1, centre: [width / 2, height / 2] });
    Object.assign(this, { width, height, image: null });
  }

  show(image) {
    this.image = image;
    this.draw();
  }

  /** Screen pixels for each cell. */
  get scale() {
    const room = (side) => Math.max(side - 2 * this.margin, side / 2);
    const { clientWidth, clientHeight } = this.canvas;
    return this.zoom * Math.min(room(clientWidth) / this.width, room(clientHeight) / this.height);
  }

  /** An event's place in screen pixels from the middle of the map. */
  offset(event) {
    const box = this.canvas.getBoundingClientRect();
    return [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
  }

  /** The place in cells that lies `offset` screen pixels from the middle. */
  placeAt(offset) {
    return offset.map((at, i) => this.centre[i] + at / this.scale);
  }

  /** The cell under the cursor as [x, y], or null. */
  get pointed() {
    if (!this.cursor) return null;
    const [x, y] = this.placeAt(this.cursor).map(Math.floor);
    return x >= 0 && y >= 0 && x < this.width && y < this.height ? [x, y] : null;
  }

  fit() {
    Object.assign(this, { zoom: 1, centre: [this.width / 2, this.height / 2] });
    this.draw();
  }

  /** Centres a box in cells, and zooms until it takes about a quarter of the view. */
  centreOn({ low, high, size }) {
    this.centre = low.map((at, i) => (at + high[i]) / 2);
    const side = Math.min(this.canvas.clientWidth, this.canvas.clientHeight);
    this.zoomBy(side / 4 / Math.max(size, 8) / this.scale);
  }

  zoomBy(factor, about = [0, 0]) {
    const before = this.scale;
    this.zoom = Math.max(1, this.zoom * Math.min(factor, Math.max(1, LARGEST_CELL / before)));
    this.panBy(about.map((at) => at * (this.scale / before - 1)));
  }

  panBy(pixels) {
    const sizes = [this.width, this.height];
    this.centre = this.centre.map((at, i) => clamp(at + pixels[i] / this.scale, 0.5, sizes[i] - 0.5));
    this.draw();
  }

  press(event) {
    this.canvas.setPointerCapture(event.pointerId);
    this.travel = this.pointers.size || event.button ? Infinity : 0;
    this.pointers.set(event.pointerId, this.offset(event));
    this.move(event);
  }

  release(event) {
    const pressed = this.pointers.delete(event.pointerId);
    if (pressed && this.travel <= CLICK_TRAVEL) this.onPick(this.placeAt(this.offset(event)));
  }

  move(event) {
    const [now, before] = [this.offset(event), this.pointers.get(event.pointerId)];
    Object.assign(this, { cursor: now, byKeys: false });
    if (!before) return this.draw();
    const other = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
    this.pointers.set(event.pointerId, now);
    this.travel += Math.hypot(now[0] - before[0], now[1] - before[1]);
    if (!other) return this.panBy([before[0] - now[0], before[1] - now[1]]);
    const reach = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
    this.zoomBy(reach(now) / reach(before), other);
  }

  /** The wheel scrolls the page, unless the map has the focus or Ctrl is held. */
  wheel(event) {
    if (!event.ctrlKey && !event.metaKey && document.activeElement !== this.canvas) return;
    event.preventDefault();
    this.zoomBy(2 ** clamp(-event.deltaY / (event.deltaMode ? 6 : 200), -1, 1), this.offset(event));
  }

  key(event) {
    const step = event.shiftKey ? this.scale : KEY_STEP;
    const action = {
      ArrowLeft: () => this.panBy([-step, 0]),
      ArrowRight: () => this.panBy([step, 0]),
      ArrowUp: () => this.panBy([0, -step]),
      ArrowDown: () => this.panBy([0, step]),
      "+": () => this.zoomBy(2),
      "=": () => this.zoomBy(2),
      "-": () => this.zoomBy(0.5),
      0: () => this.fit(),
      Enter: () => (this.draw(), this.onPick(this.centre)),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    Object.assign(this, { cursor: [0, 0], byKeys: true });
    action();
  }

  draw() {
    const { canvas, scale } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.translate(width / 2, height / 2);
    if (this.image) {
      const box = [-this.centre[0], -this.centre[1], this.width, this.height].map((cells) => cells * scale);
      pen.fillStyle = pen.createPattern(HATCH, "repeat");
      pen.fillRect(...box);
      pen.imageSmoothingEnabled = scale * devicePixelRatio < 1;
      pen.imageSmoothingQuality = "high";
      pen.drawImage(this.image, ...box);
      pen.save();
      pen.transform(scale, 0, 0, scale, box[0], box[1]);
      this.overlay(pen, scale);
      pen.restore();
    }
    for (const [colour, lineWidth] of this.byKeys
      ? [
          ["#fff", 4],
          ["#000", 2],
        ]
      : []) {
      Object.assign(pen, { strokeStyle: colour, lineWidth });
      pen.stroke(new Path2D("M-12 0h8m8 0h8M0 -12v8m0 8v8"));
    }
    this.onChange();
  }
}

/** What shows through an empty cell: no colour ramp has a texture. */
const HATCH = element("canvas", { width: 8, height: 8 });
{
  const pen = Object.assign(HATCH.getContext("2d"), { fillStyle: "#c9cdd1", strokeStyle: "#bcc1c6" });
  pen.fillRect(0, 0, 8, 8);
  pen.stroke(new Path2D("M0 8L8 0"));
}
