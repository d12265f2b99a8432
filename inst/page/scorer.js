// Scores a model of version 1, as docs/model-format.md describes it. NaN is a missing value.

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const dot = (left, right) => left.reduce((total, number, place) => total + number * right[place], 0);
const heldExp = (exponent) => Math.exp(Math.max(-100, Math.min(100, exponent)));
const horner = (coefficients, at) => coefficients.reduceRight((total, own) => total * at + own, 0);

// How many of the rising numbers are at most x.
function countUpTo(numbers, x) {
  const first = numbers.findIndex((number) => number > x);
  return first < 0 ? numbers.length : first;
}

function valueOf({ op, of, numbers, polynomials }, slots) {
  const parts = of.map((slot) => slots[slot]);
  const [a, b] = parts;
  if (op === "absent") return Number(Number.isNaN(a));
  if (op === "fill") return Number.isNaN(a) ? numbers[0] : a;
  if (parts.some(Number.isNaN)) return NaN;
  switch (op) {
    case "sum": return dot(parts, numbers) + numbers[parts.length];
    case "product": return a * b;
    case "divide": return a / b;
    case "power": return a > 0 || (a === 0 && b > 0) ? a ** b : NaN;
    case "less": return Number(a < b);
    case "equal": return Number(a === b);
    case "lookup": return numbers[a - 1];
    case "piecewise": {
      const piece = countUpTo(numbers, a);
      return horner(polynomials[piece], a - numbers[Math.max(piece - 1, 0)]);
    }
    default: return Math[op](...parts);
  }
}

function coxAnswers({ stratum, hazards, pieces }, slots, times) {
  let passed = 0, risks = hazards.map(() => 0), next = 0;
  return times.map((time) => {
    for (; next < pieces.length && pieces[next].time <= time; next++) {
      const { baseline, nodes } = pieces[next].strata[slots[stratum] - 1];
      const ratios = hazards.map((own, place) => heldExp(slots[own.log_ratios[pieces[next].bins[place]]]));
      const alive = nodes && nodes.map((node) => heldExp(-dot(ratios, node.at)));
      const shares = ratios.map((ratio, place) => {
        const integral = nodes ? dot(alive, nodes.map((node) => node.weights[place])) : baseline[place];
        return ratio * Math.max(integral, 1e-30 * baseline[place]);
      });
      const before = Math.exp(-passed), all = sum(shares);
      passed += dot(ratios, baseline);
      const fall = before - Math.exp(-passed);
      if (nodes && Math.abs(before * all - fall) > 5e-7) risks = risks.map(() => NaN);
      if (all > 0) risks = risks.map((risk, place) => risk + fall * shares[place] / all);
    }
    return { survival: Math.exp(-passed), risks };
  });
}

function acceleratedAnswers({ stratum, log_ratio, is_linear, baselines }, slots, times) {
  const { times: knots, survival: heights } = baselines[slots[stratum] - 1];
  return times.map((time) => {
    const own = time / heldExp(slots[log_ratio]), last = countUpTo(knots, own) - 1;
    let survival = Number.isNaN(own) ? NaN : heights[last] ?? 1;
    if (is_linear && last >= 0 && last + 1 < knots.length) {
      survival += (heights[last + 1] - heights[last]) * (own - knots[last]) / (knots[last + 1] - knots[last]);
    }
    return { survival, risks: [1 - survival] };
  });
}

// For 0 <= x <= 9, the normal law's tail is exp(-x^2/2) times this polynomial in 1/(1 + x/4), to ten digits.
const NORMAL_TAIL = [
  1.337675013329e-5, 9.942556053162e-2, 1.02988039455e-1, 7.308496841103e-2, 1.663638658337e-1, -1.861541196364e-1,
  5.6574307707e-1, -7.592828953378e-1, 8.284929917849e-1, -5.743785269345e-1, 2.258698468459e-1, -4.570807287208e-2,
  3.541888096812e-3,
];
const GAUSS = [
  [0.1834346424956498, 0.362683783378362], [0.525532409916329, 0.3137066458778873],
  [0.7966664774136267, 0.2223810344533745], [0.9602898564975363, 0.1012285362903763],
].flatMap(([node, weight]) => [[(1 - node) / 2, weight / 2], [(1 + node) / 2, weight / 2]]);

// Each law of z, with how far it reaches below and above 0, and a width that eight Gauss points resolve.
const FAMILIES = {
  weibull: {
    survival: (z) => Math.exp(-Math.exp(z)), density: (z) => Math.exp(z - Math.exp(z)), below: 18, above: 3, width: 2,
  },
  lognormal: {
    survival: (z) => Math.abs(Number(z < 0) - Math.exp(-z * z / 2) * horner(NORMAL_TAIL, 4 / (4 + Math.abs(z)))),
    density: (z) => Math.exp(-z * z / 2) / Math.sqrt(2 * Math.PI), below: 6, above: 6, width: 2.5,
  },
  loglogistic: {
    survival: (z) => 1 / (1 + Math.exp(z)), density: (z) => 1 / (2 + 2 * Math.cosh(z)), below: 18, above: 18, width: 4,
  },
};

function lawAnswers({ family, hazards }, slots, times) {
  const { survival, density, below, above, width } = FAMILIES[family];
  const laws = hazards.map((own) => ({
    location: slots[own.location], shape: heldExp(slots[own.log_shape]),
    failing: own.cure === undefined ? 1 : 1 / (1 + heldExp(slots[own.cure])),
  }));
  const alive = (some, logTime) => some.reduce(
    (all, law) => all * (1 - law.failing + law.failing * survival(law.shape * (logTime - law.location))), 1);
  const risk = (law, logTime) => {
    const others = laws.filter((other) => other !== law);
    const end = Math.max(-700, Math.min(law.shape * (logTime - law.location), above)), span = below + Math.max(end, 0);
    const panels = Math.min(Math.ceil(span / width * Math.max(...laws.map((own) => own.shape)) / law.shape), 2000);
    let total = 0;
    for (let panel = 0; panel < panels; panel++) {
      for (const [node, weight] of GAUSS) {
        const z = end - span * (panel + node) / panels;
        total += weight * density(z) * alive(others, law.location + z / law.shape);
      }
    }
    return law.failing * total * span / panels;
  };
  return times.map(Math.log).map((logTime) => {
    const all = alive(laws, logTime);
    return { survival: all, risks: laws.length > 1 ? laws.map((law) => risk(law, logTime)) : [1 - all] };
  });
}

// For numbers and levels' numbers as inputs: at each of the rising times, the survival and each cause's risk; and the
// time until which there are data. Or null, if there is no answer.
function score(model, inputs, times) {
  const slots = [...inputs];
  const isAdmitted = model.inputs.every((input, place) =>
    Math.abs(inputs[place]) <= 1e100 || (Number.isNaN(inputs[place]) && input.missing !== "refused"));
  for (const value of model.values) {
    const found = valueOf(value, slots);
    slots.push(Number.isFinite(found) ? found : NaN);
  }
  const [[kind, curve]] = Object.entries(model.curve);
  const needed = kind === "law" ? model.needed : [...model.needed, curve.stratum];
  if (!isAdmitted || needed.some((slot) => Number.isNaN(slots[slot]))) return null;
  const found = { cox: coxAnswers, accelerated: acceleratedAnswers, law: lawAnswers }[kind](curve, slots, times);
  if (found.some((answer) => Number.isNaN(answer.survival + sum(answer.risks)))) return null;
  const causes = model.about.causes.length > 0 ? model.about.causes : [""];
  const places = causes.map((_, cause) => (curve.hazards ?? [{ cause: 0 }]).findIndex((own) => own.cause === cause));
  return {
    answers: found.map(({ survival, risks }) => ({ survival, risks: places.map((place) => risks[place] ?? 0) })),
    until: model.until === undefined ? Infinity : slots[model.until],
  };
}

// Each input's share of measure(inputs) - measure(reference). It is exact up to ten that differ, or as many as `budget`
// evaluations allow. Beyond that it is the mean over fixed orders and their reverses, which still adds up.
function shapleyShares(measure, inputs, reference, budget) {
  const moved = inputs.flatMap((value, place) => (Object.is(value, reference[place]) ? [] : [place]));
  const shares = inputs.map(() => 0), count = moved.length;
  if (2 ** count <= Math.max(budget, 2 * count)) {
    const has = (set, member) => (set >> member) & 1;
    const values = Array.from({ length: 2 ** count }, (_, set) => measure(inputs.map(
      (value, place) => (moved.includes(place) && has(set, moved.indexOf(place)) ? value : reference[place]))));
    const weights = [1 / count];
    for (let size = 1; size < count; size++) weights.push(weights[size - 1] * size / (count - size));
    values.forEach((value, set) => {
      const weight = weights[sum(moved.map((_, member) => has(set, member)))];
      moved.forEach((place, member) => {
        if (!has(set, member)) shares[place] += weight * (values[set | (1 << member)] - value);
      });
    });
    return shares;
  }
  const pairs = Math.max(1, Math.floor(budget / count / 2)), start = measure(reference);
  let seed = 1;
  for (let pair = 0; pair < pairs; pair++) {
    const order = moved.map((place) => [(seed = seed * 48271 % 2147483647), place]).sort((a, b) => a[0] - b[0]);
    for (const walk of [order, [...order].reverse()]) {
      let mixed = [...reference], last = start;
      for (const [, place] of walk) {
        mixed[place] = inputs[place];
        const value = measure(mixed);
        shares[place] += (value - last) / pairs / 2;
        last = value;
      }
    }
  }
  return shares;
}
