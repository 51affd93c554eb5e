// The particles of one frame: on the camera's picture, and in the channel's cross-section.

import { axes, begin, colour, depthColour, label, line, roundStep, short, ticks } from "./drawing.js";

const LEGEND_PX = 46;

export function drawCamera(canvas, setup, scene, picture, marks) {
  const tall = canvas.clientWidth * (setup.height_px / setup.width_px) + LEGEND_PX;
  canvas.style.aspectRatio = canvas.clientWidth / tall;
  const { pen, width, height } = begin(canvas);
  const scale = Math.min(width / setup.width_px, (height - LEGEND_PX) / setup.height_px);
  const [shownWidth, shownHeight] = [scale * setup.width_px, scale * setup.height_px];
  const left = (width - shownWidth) / 2;
  pen.fillRect(left, 0, shownWidth, shownHeight);
  if (picture) pen.drawImage(picture, left, 0, shownWidth, shownHeight);

  if (scene && marks) {
    const place = (um) => (um / setup.pixel_size_um + 0.5) * scale;
    const radius = scene.z_um.length > 200 ? 5 : 13;
    pen.save();
    pen.beginPath();
    pen.rect(left, 0, shownWidth, shownHeight);
    pen.clip();
    scene.z_um.forEach((z, i) => {
      pen.beginPath();
      pen.arc(left + place(scene.x_um[i]), place(scene.y_um[i]), radius, 0, 2 * Math.PI);
      Object.assign(pen, { strokeStyle: "#000a", lineWidth: 4.5 }).stroke(); // shows on a bright field
      Object.assign(pen, { strokeStyle: depthColour(z / setup.depth_um), lineWidth: 2.5 }).stroke();
    });
    pen.setLineDash([3, 4]); // beyond the calibrated depth, so they have no colour
    scene.beyond.x_um.forEach((x, i) => {
      pen.beginPath();
      pen.arc(left + place(x), place(scene.beyond.y_um[i]), radius, 0, 2 * Math.PI);
      Object.assign(pen, { strokeStyle: "#000a", lineWidth: 4 }).stroke();
      Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2 }).stroke();
    });
    pen.restore();
  }
  drawLegend(pen, setup, scale, width, shownHeight + 12);
}

function drawLegend(pen, setup, scale, width, top) {
  const [left, span] = [74, width * 0.45];
  label(pen, "depth (µm)", 0, top + 5, "left");
  for (let step = 0; step < span; step++) {
    pen.fillStyle = depthColour(step / span);
    pen.fillRect(left + step, top, 2, 10);
  }
  for (const tick of ticks(0, setup.depth_um, span / 45)) {
    label(pen, short(tick), left + (tick / setup.depth_um) * span, top + 22);
  }
  const barUm = roundStep((0.08 * width * setup.pixel_size_um) / scale);
  const barPx = (barUm / setup.pixel_size_um) * scale;
  pen.lineWidth = 4;
  line(pen, width - barPx - 6, top + 5, width - 6, top + 5, colour("text"));
  label(pen, `${short(barUm)} µm`, width - 6, top + 22, "right");
}

const isInside = (region, scene, i) =>
  Object.entries(region).every(([axis, span]) => !span || (scene[axis][i] >= span[0] && scene[axis][i] <= span[1]));

export function drawSection(canvas, setup, scene, axis, trigger) {
  const extent = (axis === "x_um" ? setup.width_px : setup.height_px) * setup.pixel_size_um;
  const across = { low: 0, high: extent, title: `${axis[0]} (µm)` };
  const { pen, x, y } = axes(canvas, across, { low: 0, high: setup.depth_um, title: "depth (µm)" });

  if (trigger && Object.values(trigger.region).some(Boolean)) {
    const within = (key, high) => {
      const spans = [[0, high], trigger.region[key], trigger.among[key]].filter(Boolean);
      const low = Math.max(...spans.map((span) => span[0]));
      return [low, Math.max(low, Math.min(...spans.map((span) => span[1])))];
    };
    const [[left, right], [low, high]] = [within(axis, extent).map(x), within("z_um", setup.depth_um).map(y)];
    Object.assign(pen, { fillStyle: `${colour("text")}1c`, strokeStyle: `${colour("text")}90` });
    pen.fillRect(left, high, right - left, low - high);
    pen.setLineDash([5, 4]);
    pen.strokeRect(left, high, right - left, low - high);
    pen.setLineDash([]);
  }

  pen.lineWidth = 1.5;
  scene?.z_um.forEach((z, i) => {
    pen.fillStyle = pen.strokeStyle = depthColour(z / setup.depth_um);
    pen.beginPath();
    pen.arc(x(scene[axis][i]), y(z), scene.z_um.length > 200 ? 2 : 4, 0, 2 * Math.PI);
    if (!trigger || isInside(trigger.among, scene, i)) pen.fill();
    else pen.stroke();
  });
}
