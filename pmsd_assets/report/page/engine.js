"use strict";
// Runs the model's equations as equations/engine.py does, for all the runs of an ensemble at once.
//
// A program (whatif/sliders.py) has `columns` in the order in which they are computed; the sliders' factors come
// first. A column has its values `before` today, and either an `equation` or `given` rows. In the runs that draw what
// is in doubt, its `doubted` rows count instead. An expression is a number, ["read", column, lag],
// ["lookup", argument, xs, ys], or [operator, ...arguments]. A value is an array with an entry per run, or with one
// for all: `i * p` then stays 0.

// Each has a loop of its own, which the browser can make fast.
const OPERATIONS = {
  "+": (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] + b[i * q]; },
  "-": (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] - b[i * q]; },
  "*": (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] * b[i * q]; },
  "/": (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] / b[i * q]; },
  "^": (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] ** b[i * q]; },
  "<": (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] < b[i * q]; },
  "<=": (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] <= b[i * q]; },
  ">": (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] > b[i * q]; },
  ">=": (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] >= b[i * q]; },
  min: (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = Math.min(a[i * p], b[i * q]); },
  max: (out, a, p, b, q) => { for (let i = 0; i < out.length; i++) out[i] = Math.max(a[i * p], b[i * q]); },
  exp: (out, a) => { for (let i = 0; i < out.length; i++) out[i] = Math.exp(a[i]); },
  ln: (out, a) => { for (let i = 0; i < out.length; i++) out[i] = Math.log(a[i]); },
  sqrt: (out, a) => { for (let i = 0; i < out.length; i++) out[i] = Math.sqrt(a[i]); },
  abs: (out, a) => { for (let i = 0; i < out.length; i++) out[i] = Math.abs(a[i]); },
  ...Object.fromEntries(["floor", "sin", "cos", "tan", "arcsin", "arccos", "arctan"].map((name) =>
    [name, (out, a) => out.set(a.map((x) => Math[name.replace("arc", "a")](x)))])),
  if: (out, a, p, b, q, c, r) => { for (let i = 0; i < out.length; i++) out[i] = a[i * p] ? b[i * q] : c[i * r]; },
};

function interpolated(x, xs, ys) {
  let above = 0;
  while (above < xs.length && xs[above] <= x) above++;
  if (above === 0 || above === xs.length) return above ? ys.at(-1) : ys[0];
  return ys[above - 1] + ((ys[above] - ys[above - 1]) * (x - xs[above - 1])) / (xs[above] - xs[above - 1]);
}

class Ensemble {
  constructor(program) {
    this.program = program;
    // Per column, its value in this step and then in each step before it.
    this.values = program.columns.map((column) =>
      Array.from({ length: column.before.length + 1 }, () => new Float64Array(column.varies ? program.runs : 1)));
    this.columns = program.columns.map((column) => ({
      ...column,
      equation: "equation" in column ? this.compiled(column.equation) : null,
      before: column.before.map((tree) => this.compiled(tree)).reverse(),
    }));
  }

  // An expression as the array that holds its value, and the instructions that fill that.
  compiled(tree, instructions = []) {
    if (typeof tree === "number") return { value: Float64Array.of(tree), instructions };
    const [operator, ...rest] = tree;
    if (operator === "read") return { value: this.values[rest[0]][rest[1]], instructions };
    const parts = (operator === "lookup" ? rest.slice(0, 1) : rest).map((part) => this.compiled(part, instructions).value);
    const value = new Float64Array(Math.max(...parts.map((part) => part.length)));
    const lookup = (out, a) => { for (let i = 0; i < out.length; i++) out[i] = interpolated(a[i], rest[1], rest[2]); };
    const [a, b = a, c = a] = parts;
    const [p, q, r] = [a, b, c].map((part) => Number(part.length > 1));
    instructions.push({ operation: OPERATIONS[operator] ?? lookup, value, a, p, b, q, c, r });
    return { value, instructions };
  }

  // The backlog as steps by runs, with the sliders at these factors. `held` has values by column for constants.
  backlog(factors, doubting, held) {
    const put = (target, source) => (source.length === 1 ? target.fill(source[0]) : target.set(source));
    const evaluated = ({ value, instructions }) => {
      for (const { operation, value: out, a, p, b, q, c, r } of instructions) operation(out, a, p, b, q, c, r);
      return value;
    };
    factors.forEach((factor, number) => this.values[number][0].fill(factor));
    this.columns.forEach((column, number) => column.before.forEach((before, lag) => put(this.values[number][lag + 1], evaluated(before))));
    const result = [];
    for (let step = 0; step < this.program.steps; step++) {
      for (let number = factors.length; number < this.columns.length; number++) {
        const column = this.columns[number];
        const rows = held.has(number) ? [[held.get(number)]] : (doubting && column.doubted) || column.given;
        put(this.values[number][0], rows ? rows[step % rows.length] : evaluated(column.equation));
      }
      result.push(new Float64Array(this.program.runs));
      put(result[step], this.values[this.program.backlog][0]);
      for (const lags of this.values) for (let lag = lags.length - 1; lag > 0; lag--) lags[lag].set(lags[lag - 1]);
    }
    return result;
  }
}

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

function quantile(sorted, level) {
  const place = level * (sorted.length - 1);
  const below = Math.floor(place);
  return sorted[below] + (place - below) * (sorted[Math.ceil(place)] - sorted[below]);
}

// The constants that today's staff decide, by column. `staff` is such as { people: 8, utilisation: 0.85 }.
function heldBy(staff, program) {
  const held = new Map();
  for (const [name, value] of Object.entries(staff)) {
    for (const [column, factor] of program.staff[name]) held.set(column, factor * value);
  }
  return held;
}

// Gives a function from the sliders' factors to the backlog's mean and band, as whatif/answers.py has them.
// Today's staff change only the effect of a change: the backlog with no change is what the log shows.
function forecaster(program, sliders) {
  const ensemble = new Ensemble(program);
  const unchanged = Array(sliders).fill(1);
  const both = (factors, staff) => [false, true].map((doubting) => ensemble.backlog(factors, doubting, heldBy(staff, program)));
  const [usual, usualInDoubt] = both(unchanged, {});
  const withStaff = (factors, staff) => {
    const before = both(unchanged, staff);
    return both(factors, staff).map((reading, which) => reading.map((runs, step) => {
      const asLogged = [usual, usualInDoubt][which][step];
      return runs.map((value, run) => Math.max(asLogged[run] + value - before[which][step][run], 0));
    }));
  };
  return (factors, staff) => {
    const [changed, inDoubt] = Object.keys(staff).length ? withStaff(factors, staff) : both(factors, staff);
    const answer = { values: changed.map(mean), lower: [], upper: [] };
    changed.forEach((runs, step) => {
      const noisy = runs.map((value, run) => Math.max(value + program.errors[step][run], 0));
      const shift = (run) => inDoubt[step][run] - usualInDoubt[step][run] - (runs[run] - usual[step][run]);
      const readings = [noisy.map((value, run) => Math.max(value + shift(run), 0)).sort(), noisy.sort()];
      answer.lower.push(Math.min(answer.values[step], ...readings.map((sorted) => quantile(sorted, (1 - program.band) / 2))));
      answer.upper.push(Math.max(answer.values[step], ...readings.map((sorted) => quantile(sorted, (1 + program.band) / 2))));
    });
    return answer;
  };
}
