"use strict";
// Redraws the forecast when a slider moves, and writes the command that gives the same answer.
const cases = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
const percent = (value) => `${value > 0 ? "+" : ""}${value}%`;

function startSliders(form, element, chart) {
  const { program, command, ending } = JSON.parse(document.getElementById("model-data").textContent);
  const inputs = [...form.querySelectorAll("input")];
  const forecast = forecaster(program, inputs.length);
  const [actual, usual] = chart.series;
  const past = Array(chart.x.length - program.steps).fill(null);
  // The runs that the page has may be fewer than the report's, so a change is set against the page's own baseline.
  const unchanged = forecast(inputs.map(() => 1));

  function show() {
    const moved = inputs.filter((input) => input.valueAsNumber);
    const answer = forecast(inputs.map((input) => (100 + input.valueAsNumber) / 100));
    for (const input of inputs) {
      input.setAttribute("aria-valuetext", percent(input.valueAsNumber));
      input.previousElementSibling.textContent = percent(input.valueAsNumber);
    }
    const asked = moved.map((input) => input.dataset.asked.replace(/\{\}(?!.*\{\})/s, percent(input.valueAsNumber)));
    form.querySelector("code").textContent = command[0] + asked.join(command[1]) + command[2];
    const [last, lower, upper] = [answer.values, answer.lower, answer.upper].map((values) => cases(values.at(-1)));
    const against = moved.length ? `, against ${cases(unchanged.values.at(-1))} with no change` : "";
    form.querySelector("output").textContent = answer.values.every(Number.isFinite)
      ? `The backlog ends at ${last} (${lower} to ${upper})${against}${ending}`
      : "The model breaks down at these values.";
    const [values, low, high] = [answer.values, answer.lower, answer.upper].map((ahead) => [...past, ...ahead]);
    const changed = { ...usual, label: "with the change", values, lower: low, upper: high };
    const reference = { ...usual, colour: "#8a8f98", style: "dash", lower: null };
    return draw(element, { ...chart, series: moved.length ? [actual, reference, changed] : chart.series });
  }

  // A drag sends more events than can be answered; only the latest counts.
  let isWaiting = false;
  function showSoon() {
    if (isWaiting) return;
    isWaiting = true;
    setTimeout(async () => {
      isWaiting = false;
      await show();
      form.dispatchEvent(new Event("redrawn"));
    });
  }
  form.addEventListener("input", showSoon);
  form.addEventListener("reset", showSoon);
  form.addEventListener("submit", (event) => event.preventDefault());
  return show();
}
