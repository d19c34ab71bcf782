// Draws the hysteresis loop on a canvas. Points come as one list: x, y, x, y and so on.

const MARGIN = { left: 54, right: 12, top: 12, bottom: 42 };
// The least share of a channel's full size that is shown, so that noise at rest does not fill the plot.
const LEAST = 0.05;

function range(points, axis, size) {
  let low = Infinity;
  let high = -Infinity;
  for (let i = axis; i < points.length; i += 2) {
    low = Math.min(low, points[i]);
    high = Math.max(high, points[i]);
  }
  const width = Math.max(high - low, LEAST * size) || Math.abs(high) || 1;
  const middle = (low + high) / 2;
  return [middle - 0.55 * width, middle + 0.55 * width];
}

function ticks([low, high], count) {
  const least = (high - low) / Math.max(count, 2);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= least);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 50);
  return Array.from({ length }, (_, n) => Number(((first + n) * step).toPrecision(10)));
}

function stroke(pen, colour, width, corners) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.beginPath();
  for (const [x, y] of corners) pen.lineTo(x, y);
  pen.stroke();
}

// `loop` has the titles `x` and `y`, the channels' `sizes`, and where the present cycle begins:
// at the place `cycle_start`, after `cycle_from` of the points.
export function drawLoop(canvas, points, loop) {
  const width = canvas.clientWidth;
  const height = canvas.clientHeight;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(`--${name}`);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.fillStyle = colour("muted");
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  pen.lineJoin = "bevel";
  if (!points.length) {
    pen.fillText(loop.loading ? "Reading the record…" : "No readings yet", width / 2, height / 2);
    return;
  }

  const { left, top } = MARGIN;
  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const across = range(points, 0, loop.sizes[0]);
  const up = range(points, 1, loop.sizes[1]);
  const pixelX = (x) => left + ((x - across[0]) / (across[1] - across[0])) * (right - left);
  const pixelY = (y) => bottom - ((y - up[0]) / (up[1] - up[0])) * (bottom - top);

  for (const x of ticks(across, (right - left) / 48)) {
    stroke(pen, colour(x ? "edge" : "past"), 1, [[pixelX(x), top], [pixelX(x), bottom]]);
    pen.fillText(x, pixelX(x), bottom + 12);
  }
  pen.fillText(loop.x, (left + right) / 2, height - 10);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(loop.y, -(top + bottom) / 2, 9);
  pen.restore();
  pen.textAlign = "right";
  for (const y of ticks(up, (bottom - top) / 40)) {
    stroke(pen, colour(y ? "edge" : "past"), 1, [[left, pixelY(y)], [right, pixelY(y)]]);
    pen.fillText(y, left - 4, pixelY(y), left - 20);
  }

  const corners = [];
  for (let i = 0; i < points.length; i += 2) corners.push([pixelX(points[i]), pixelY(points[i + 1])]);
  if (loop.cycle_start.length) {
    corners.splice(loop.cycle_from, 0, [pixelX(loop.cycle_start[0]), pixelY(loop.cycle_start[1])]);
  }
  // One long path that crosses itself is many times slower to draw than its pieces.
  for (let i = 0; i < loop.cycle_from; i += 100) {
    stroke(pen, colour("past"), 1, corners.slice(i, Math.min(i + 100, loop.cycle_from) + 1));
  }
  for (let i = loop.cycle_from; i < corners.length; i += 100) {
    stroke(pen, colour("present"), 2.2, corners.slice(i, i + 101));
  }
  pen.fillStyle = colour("text");
  pen.beginPath();
  pen.arc(...corners[corners.length - 1], 5, 0, 2 * Math.PI);
  pen.fill();
}
