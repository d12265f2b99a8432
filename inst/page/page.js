// The form and its answers. Names and levels reach the page only as text nodes.

const byId = (id) => document.getElementById(id);
const model = JSON.parse(byId("model").textContent);
const { causes, grid, time_name: timeName, time_unit: timeUnit } = model.about;
const times = [...new Set(model.about.times)].sort((a, b) => a - b);
const timeLabel = timeUnit ? `${timeName} (${timeUnit})` : timeName;
const typical = model.inputs.map((input) => input.typical ?? NaN);
const outcomes = causes.length > 0 ? causes : ["the event"];
const COLOURS = ["#0b5fa5", "#b8420f", "#1b7a4b", "#7b3fa0", "#7a6300", "#b0246b"];
const MOST_DRIVERS = 10;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// One decimal, or two digits of a small share. An estimate is never certain.
function percent(share) {
  if (share > 0.9995 && share < 1) return ">99.9%";
  if (share > 0 && share < 1e-6) return "<0.0001%";
  return `${share > 0 && share < 0.01 ? (100 * share).toPrecision(2) : (100 * share).toFixed(1)}%`;
}

const byTime = (time) => (timeUnit ? `${formatNumber(time)} ${timeUnit}` : `${formatNumber(time)} (${timeName})`);
const nameOf = (input) => input.label ?? input.name;
const rangeOf = (input) => input.range.map(formatNumber).join(" to ");

function makeField(input, place) {
  const id = `input-${place}`, hint = element("div", { className: "hint", id: `${id}-hint` });
  const options = input.is_binary
    ? input.range.map((end) => new Option(end, end))
    : input.levels?.map((level, own) => new Option(level, own + 1));
  const control = options
    ? element("select", { id }, ...options)
    : element("input", { id, type: "text", inputMode: input.range[0] < 0 ? "text" : "decimal" });
  if (options && input.missing !== "refused") {
    control.append(new Option(input.missing === "group" ? "(another: the average)" : "(not known)", ""));
  }
  control.setAttribute("aria-describedby", hint.id);
  const name = input.unit ? `${nameOf(input)} (${input.unit})` : nameOf(input);
  const isWide = [name, ...Array.from(control.options ?? [], (own) => own.text)].some((text) => text.length > 14);
  const box = element("div", { className: isWide ? "field wide" : "field" },
    element("label", { htmlFor: id }, name), control, hint);
  return { input, control, hint, box };
}

// The field's value, and what is wrong with it. "1,500" could be either of two numbers, and is refused.
function readField({ input, control }) {
  const text = control.value.trim();
  if (text === "") return { value: NaN, fault: input.missing === "refused" && "Enter a value" };
  const isNumber = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})?$/i.test(text);
  if (!isNumber || /^[+-]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    return { value: NaN, fault: isNumber ? "Enter it without a comma" : "Enter a number" };
  }
  const value = Number(text.replace(",", "."));
  return { value, isOutside: !input.levels && (value < input.range[0] || value > input.range[1]) };
}

function markField({ input, control, hint, box }, { fault, isOutside }) {
  const usual = control.options ? "" : `Data: ${rangeOf(input)}${input.missing === "refused" ? "" : ", or blank"}`;
  hint.textContent = fault || (isOutside ? `Outside ${rangeOf(input)}` : usual);
  box.classList.toggle("flagged", Boolean(fault || isOutside));
  control.setAttribute("aria-invalid", Boolean(fault));
}

function warningsOf(read, found) {
  const warnings = read.flatMap(({ fault, value, isOutside }, place) => {
    const input = model.inputs[place];
    if (fault) return [`${nameOf(input)}: ${fault.toLowerCase()}.`];
    if (!isOutside) return [];
    return [`${nameOf(input)} = ${formatNumber(value)} is outside the data (${rangeOf(input)}). ` +
      "The result is an extrapolation."];
  });
  if (!found && !read.some((own) => own.fault)) warnings.push("The model has no answer for these values.");
  const late = times.filter((time) => found && time > found.until);
  if (late.length > 0) warnings.push(`The data on such cases end before ${byTime(late[0])}. Do not rely on that risk.`);
  return warnings;
}

function showRisks(answers) {
  const heads = [timeLabel, ...outcomes.map((name) => `Risk of ${name}`), "No event"];
  const cell = (share, className) => {
    const made = element("td", { className }, percent(share));
    made.dataset.value = share;
    return made;
  };
  byId("risks").replaceChildren(
    element("thead", {}, element("tr", {}, ...heads.map((head) => element("th", { scope: "col" }, head)))),
    element("tbody", {}, ...times.map((time) => {
      const { survival, risks } = answers[grid.indexOf(time)];
      return element("tr", {}, element("th", { scope: "row" }, formatNumber(time)),
        ...risks.map((risk) => cell(risk, "risk")), cell(survival, "survival"));
    })));
}

function showCurve(found, usual) {
  const colour = (cause) => COLOURS[cause % COLOURS.length];
  const linesOf = (own, isTypical) => outcomes.map((_, cause) =>
    ({ colour: colour(cause), heights: own.answers.map((answer) => answer.risks[cause]), isTypical }));
  byId("chart").replaceChildren(drawChart({
    width: Math.max(byId("chart").clientWidth, 200), times: grid, marked: times, until: found.until, xLabel: timeLabel,
    lines: [...(usual ? linesOf(usual, true) : []), ...linesOf(found, false)],
    description: "The risk over time. The table above has its values.",
  }));
  const key = (text, style) => element("li", {}, element("span", { style }), text);
  byId("legend").replaceChildren(
    ...outcomes.map((name, cause) => key(causes.length > 0 ? name : "These values", `color: ${colour(cause)}`)),
    ...(usual ? [key("Typical values", `border-top: 2px dashed ${causes.length > 0 ? "#566270" : colour(0)}`)] : []));
}

function showDrivers(inputs) {
  const [cause, time] = byId("outcome").value.split(" ").map(Number);
  const risk = (values) => score(model, values, [time])?.answers[0].risks[cause] ?? NaN;
  const budget = Math.min(1024, 1e6 / (model.values.length + 1));
  const shares = shapleyShares(risk, inputs, typical, budget), isSplit = !shares.some(Number.isNaN);
  const shown = (input, value) =>
    (Number.isNaN(value) ? "not known" : input.levels ? input.levels[value - 1] : formatNumber(value));
  const rows = model.inputs
    .map((own, place) => ({ label: `${nameOf(own)} = ${shown(own, inputs[place])}`, share: shares[place], place }))
    .filter(({ place }) => isSplit && !Object.is(inputs[place], typical[place]))
    .sort((a, b) => Math.abs(b.share) - Math.abs(a.share));
  if (rows.length > MOST_DRIVERS + 1) {
    const rest = rows.splice(MOST_DRIVERS);
    rows.push({ label: `${rest.length} others`, share: sum(rest.map((row) => row.share)) });
  }
  const compared = `Typical values give ${percent(risk(typical))}, and these give ${percent(risk(inputs))}.`;
  byId("comparison").textContent = !isSplit || Number.isNaN(risk(typical))
    ? "The model has no answer between these values and the typical ones, so the risk cannot be split."
    : rows.length > 0 ? compared : "These are the typical values. Change one to see what it adds.";
  const largest = Math.max(...rows.map((row) => Math.abs(row.share)), 1e-12);
  const digits = Math.min(Math.max(1, -Math.floor(Math.log10(100 * largest))), 5);
  byId("drivers").replaceChildren(element("tbody", {}, ...rows.map(({ label, share }) => {
    const style = `width: ${50 * Math.abs(share) / largest}%`;
    const bar = element("div", { className: share > 0 ? "up" : "down", style });
    const size = Math.abs(100 * share).toFixed(digits), sign = Number(size) === 0 ? "" : share > 0 ? "+" : "\u2212";
    const points = element("td", {}, `${sign}${size} points`);
    points.dataset.value = share;
    return element("tr", {}, element("th", { scope: "row" }, label),
      element("td", {}, element("div", { className: "track" }, bar)), points);
  })));
}

const fields = model.inputs.map(makeField);

function update() {
  const read = fields.map(readField), inputs = read.map((own) => own.value);
  fields.forEach((field, place) => markField(field, read[place]));
  const found = read.some((own) => own.fault) ? null : score(model, inputs, grid);
  byId("warnings").replaceChildren(...warningsOf(read, found).map((text) => element("li", {}, text)));
  for (const section of document.querySelectorAll(".answer")) section.hidden = !found;
  byId("form").hidden = fields.length === 0;
  byId("drivers-section").hidden ||= fields.length === 0;
  if (!found) return byId("risks").replaceChildren();
  showRisks(found.answers);
  showCurve(found, fields.length > 0 && score(model, typical, grid));
  showDrivers(inputs);
}

function reset() {
  fields.forEach(({ control }, place) => (control.value = Number.isNaN(typical[place]) ? "" : typical[place]));
  update();
}

document.title = byId("title").textContent = model.about.title ?? document.title;
byId("about").textContent = `Model: ${model.about.estimator}. The fields start at typical values.`;
byId("fields").append(...fields.map((field) => field.box));
byId("outcome").append(...outcomes.flatMap((name, cause) => times.map((time) =>
  new Option(`of ${name} by ${byTime(time)}`, `${cause} ${time}`))));
byId("outcome").selectedIndex = times.length - 1;
byId("form").addEventListener("input", update);
byId("form").addEventListener("submit", (event) => event.preventDefault());
byId("outcome").addEventListener("input", update);
byId("typical").addEventListener("click", reset);
addEventListener("resize", update);
reset();
