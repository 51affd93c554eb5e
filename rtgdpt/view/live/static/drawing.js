// What the three kinds of plot share: colours, a sharp canvas, and axes.

const style = getComputedStyle(document.documentElement);
export const colour = (name) => style.getPropertyValue(`--${name}`).trim();

// Blue to yellow with steadily rising lightness, so it reads with any colour vision and on black.
const DEPTH_STOPS = [[96, 92, 255], [40, 160, 235], [40, 205, 175], [150, 230, 90], [255, 240, 90]];

export function depthColour(share) {
  const at = Math.min(Math.max(share, 0), 1) * (DEPTH_STOPS.length - 1);
  const index = Math.min(Math.floor(at), DEPTH_STOPS.length - 2);
  const [from, to] = [DEPTH_STOPS[index], DEPTH_STOPS[index + 1]];
  return `rgb(${from.map((value, channel) => Math.round(value + (to[channel] - value) * (at - index)))})`;
}

export const short = (value) => String(Number(value.toPrecision(4)));

/** Clears the canvas, and returns a context that draws in CSS pixels. */
export function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  return { pen, width, height };
}

/** 1, 2 or 5 times a power of ten, and no smaller than `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999);
}

export function ticks(low, high, most) {
  if (!(high > low)) return [];
  const step = roundStep((high - low) / Math.max(most, 1));
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

export function label(pen, text, x, y, align = "center", fill = colour("quiet")) {
  Object.assign(pen, { textAlign: align, textBaseline: "middle", fillStyle: fill });
  pen.fillText(text, x, y);
}

export function line(pen, x0, y0, x1, y1, stroke, dash = []) {
  pen.strokeStyle = stroke;
  pen.setLineDash(dash);
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
  pen.setLineDash([]);
}

/** Draws axes, each given as {low, high, title, format}; returns the plot's box and its two scales. */
export function axes(canvas, across, up) {
  const { pen, width, height } = begin(canvas);
  const box = { left: 58, top: 8, right: width - 16, bottom: height - 36 };
  const x = (value) => box.left + ((value - across.low) / (across.high - across.low)) * (box.right - box.left);
  const y = (value) => box.bottom - ((value - up.low) / (up.high - up.low)) * (box.bottom - box.top);
  pen.fillStyle = colour("page");
  pen.fillRect(box.left, box.top, box.right - box.left, box.bottom - box.top);
  for (const tick of ticks(up.low, up.high, 5)) {
    line(pen, box.left, y(tick), box.right, y(tick), colour("line"));
    label(pen, (up.format ?? short)(tick), box.left - 6, y(tick), "right");
  }
  for (const tick of ticks(across.low, across.high, width / 60)) {
    label(pen, (across.format ?? short)(tick), x(tick), box.bottom + 12);
  }
  label(pen, across.title, (box.left + box.right) / 2, height - 8);
  pen.save();
  pen.rotate(-Math.PI / 2);
  label(pen, up.title, -(box.top + box.bottom) / 2, 8);
  pen.restore();
  pen.beginPath();
  pen.rect(box.left, 0, box.right - box.left, box.bottom + 4);
  pen.clip();
  return { pen, box, x, y };
}
