"use strict";
// Redraws the forecast when a slider moves, and writes the command that asks the same.
const cases = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
const percent = (value) => `${value > 0 ? "+" : ""}${value}%`;
const PIN_COLOURS = ["#e69f00", "#009e73", "#cc79a7"];

// What the fields say of today's staff, such as { people: 8, utilisation: 0.85 }. An empty or faulty one says nothing.
function givenStaff(form) {
  const given = {};
  for (const field of form.querySelectorAll("input[type=number]")) {
    if (field.value === "" || !field.validity.valid) continue;
    given[field.name] = field.name === "utilisation" ? Number((field.valueAsNumber / 100).toPrecision(6)) : field.valueAsNumber;
  }
  return given;
}

// `command` is that of report/forecast_page.py.
function commandFor(command, moved, staff) {
  const filled = (text, value) => text.replace(/\{\}(?!.*\{\})/s, value);
  const changes = moved.map((input) => filled(input.dataset.asked, percent(input.valueAsNumber)));
  const settings = Object.entries(staff).map(([name, value]) => filled(command.staff[name], value));
  const opening = settings.length ? filled(command.opening_with_staff, settings.join(command.separator)) : command.opening;
  return opening + changes.join(command.separator) + command.closing;
}

function startSliders(form, element, chart) {
  const { program, command, ending, people } = JSON.parse(document.getElementById("model-data").textContent);
  const inputs = [...form.querySelectorAll("input[type=range]")];
  const forecast = forecaster(program, inputs.length);
  const [actual, usual] = chart.series;
  const past = Array(chart.x.length - program.steps).fill(null);
  // The runs that the page has may be fewer than the report's, so a change is set against the page's own baseline.
  const unchanged = forecast(inputs.map(() => 1), {});
  const pinned = [];
  let present = null;

  function labelSliders(staff) {
    const heads = staff.people ?? people;
    for (const input of inputs) {
      let text = percent(input.valueAsNumber);
      if (input.dataset.lever === "people" && heads) text += ` (${cases((heads * (100 + input.valueAsNumber)) / 100)})`;
      input.setAttribute("aria-valuetext", text);
      input.previousElementSibling.textContent = text;
    }
  }

  function inWords(moved, staff) {
    const words = moved.map((input) => `${input.getAttribute("aria-label")} ${percent(input.valueAsNumber)}`);
    if (staff.people) words.push(`${staff.people} people today`);
    if (staff.utilisation) words.push(`${Math.round(100 * staff.utilisation)}% full`);
    return words.join(", ");
  }

  function show() {
    const moved = inputs.filter((input) => input.valueAsNumber);
    const staff = givenStaff(form);
    const answer = forecast(inputs.map((input) => (100 + input.valueAsNumber) / 100), staff);
    const isSound = answer.values.every(Number.isFinite);
    const [last, lower, upper] = [answer.values, answer.lower, answer.upper].map((values) => cases(values.at(-1)));
    const result = `${last} (${lower} to ${upper})`;
    const against = moved.length ? `, against ${cases(unchanged.values.at(-1))} with no change` : "";
    const estimate = moved.length && Object.keys(staff).length ? " With your staff that is rough; the command refits the model." : "";
    labelSliders(staff);
    form.querySelector("code").textContent = commandFor(command, moved, staff);
    form.querySelector("output").textContent = isSound
      ? `The backlog ends at ${result}${against}${ending}${estimate}`
      : "The model breaks down at these values.";

    const [values, low, high] = [answer.values, answer.lower, answer.upper].map((ahead) => [...past, ...ahead]);
    present = moved.length && isSound ? { words: inWords(moved, staff), result, values } : null;
    form.elements.pin.disabled = !present || pinned.length === PIN_COLOURS.length;
    const kept = pinned.map((pin) => ({ ...usual, label: pin.name, values: pin.values, colour: pin.colour, lower: null }));
    const changed = { ...usual, label: "with the change", values, lower: low, upper: high };
    const reference = { ...usual, colour: "#8a8f98", style: "dash", lower: null };
    const series = moved.length ? [actual, reference, ...kept, changed] : [actual, ...kept, usual];
    // On a phone, the chart must leave room for the sliders below it.
    return draw(element, { ...chart, series, height: Math.min(290, Math.round(0.3 * innerHeight) + 10) });
  }

  function pin() {
    const colour = PIN_COLOURS.find((own) => !pinned.some((other) => other.colour === own));
    const kept = { ...present, colour, name: "ABC"[PIN_COLOURS.indexOf(colour)] };
    const item = document.getElementById("pinned").appendChild(document.createElement("li"));
    item.style.borderColor = colour;
    item.textContent = `${kept.name}. ${kept.words}: ends at ${kept.result}`;
    const remove = Object.assign(document.createElement("button"), { type: "button", textContent: "Remove" });
    item.appendChild(remove).addEventListener("click", () => {
      pinned.splice(pinned.indexOf(kept), 1);
      item.remove();
      showSoon();
    });
    pinned.push(kept);
    showSoon();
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
  form.elements.pin.addEventListener("click", pin);
  return show();
}
