// The chart of curves over time.

const formatNumber = (number) => number.toLocaleString("en", { maximumSignificantDigits: 7 });

function roundStep(span, count) {
  const unit = 10 ** Math.floor(Math.log10(span / count));
  return unit * [1, 2, 5, 10].find((factor) => factor * unit * count >= span * (1 - 1e-9));
}

// Each of `lines` has a colour, a height at each of `times`, and perhaps isTypical. Those at `marked` times get a dot.
function drawChart({ width, times, lines, marked, until, xLabel, description }) {
  const node = (tag, attributes, ...children) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.append(...children);
    return element;
  };
  const height = Math.min(300, 0.8 * width), last = times[times.length - 1] || 1;
  const highest = Math.max(...lines.flatMap((line) => line.heights), 1e-9), rise = roundStep(highest, 5);
  const top = rise * Math.ceil(highest / rise - 1e-9);
  const [left, right, upper, lower] = [22 + 8 * formatNumber(100 * rise).length + 8, width - 22, 10, height - 44];
  const x = (time) => left + (right - left) * time / last, y = (risk) => lower - (lower - upper) * risk / top;
  const chart = node("svg", { width, height, role: "img", "aria-label": description });
  const label = (text, x, y, anchor) => chart.append(node("text", { x, y, "text-anchor": anchor }, text));

  if (until < last) {
    const size = { width: right - x(until), height: lower - upper };
    chart.append(node("rect", { x: x(until), y: upper, ...size, fill: "#eceff3" }));
    if (right - x(until) > 60) label("no data", (x(until) + right) / 2, lower - 8, "middle");
  }
  for (let step = 0; step * rise <= top * (1 + 1e-9); step++) {
    chart.append(node("line", { x1: left, x2: right, y1: y(step * rise), y2: y(step * rise), stroke: "#d5dbe2" }));
    label(`${formatNumber(100 * step * rise)}%`, left - 6, y(step * rise) + 4, "end");
  }
  const run = roundStep(last, Math.max(4, (right - left) / 70));
  for (let step = 0; step * run <= last * (1 + 1e-9); step++) {
    chart.append(node("line", { x1: x(step * run), x2: x(step * run), y1: lower, y2: lower + 5, stroke: "#7b8794" }));
    label(formatNumber(step * run), x(step * run), lower + 19, "middle");
  }
  label(xLabel, (left + right) / 2, height - 6, "middle");
  for (const { colour, heights, isTypical } of lines) {
    const points = times.map((time, place) => `${x(time)},${y(heights[place])}`).join(" ");
    const style = isTypical ? { "stroke-width": 1.5, "stroke-dasharray": "5 4" } : { "stroke-width": 2.5 };
    chart.append(node("polyline", { points, fill: "none", stroke: colour, "stroke-linejoin": "round", ...style }));
    for (const time of isTypical ? [] : marked) {
      chart.append(node("circle", { cx: x(time), cy: y(heights[times.indexOf(time)]), r: 4, fill: colour }));
    }
  }
  return chart;
}
