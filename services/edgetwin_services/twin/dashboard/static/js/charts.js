// What the charts share: Chart.js in the page's colours, with slots along the bottom.

import { element, showCells, syncChildren } from "./dom.js";
import { compact, whole } from "./format.js";
import { colour } from "./theme.js";

const { Chart } = globalThis;
export const FONT = getComputedStyle(document.body).fontFamily;
Chart.defaults.font.family = FONT;
Chart.defaults.font.size = 11;

function axis(title, format, gridLines) {
  const muted = () => colour("muted");
  return {
    type: "linear",
    title: { display: true, text: title, color: muted, padding: 2 },
    border: { display: false },
    grid: { display: gridLines, color: () => colour("line"), drawTicks: false },
    ticks: { callback: format, color: muted, padding: 6, precision: 0, maxRotation: 0 },
  };
}

/** Chart.js counts ticks from the first slot shown, so they would change with every slot. */
function roundTicks(scale) {
  const least = Math.max((scale.max - scale.min) / (scale.chart.width < 450 ? 5 : 8), 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  scale.ticks = [];
  for (let value = Math.ceil(scale.min / step) * step; value <= scale.max; value += step) {
    scale.ticks.push({ value });
  }
}

export function createChart(canvas, { title, format = whole, plugins = [] }) {
  const [x, y] = [axis("Slot", whole, false), axis(title, compact, true)];
  Object.assign(x, { bounds: "data", afterBuildTicks: roundTicks });
  y.beginAtZero = true;
  y.ticks.maxTicksLimit = 8;
  return new Chart(canvas, {
    type: "line",
    data: { datasets: [] },
    plugins,
    options: {
      animation: false,
      maintainAspectRatio: false,
      interaction: { mode: "nearest", axis: "x", intersect: false },
      scales: { x, y },
      plugins: {
        legend: { display: false },
        tooltip: {
          boxPadding: 4,
          callbacks: {
            title: ([point]) => `Slot ${whole(point.parsed.x)}`,
            label: ({ dataset, parsed }) => `${dataset.label}: ${format(parsed.y)}`,
            labelColor: ({ dataset }) => ({ backgroundColor: colour(dataset.tone) }),
          },
        },
      },
    },
  });
}

/** A series is a Chart.js dataset, with a `tone` from base.css and perhaps a `wash` to fill with. */
export function showSeries(chart, series) {
  const { datasets } = chart.data;
  datasets.length = Math.min(datasets.length, series.length);
  series.forEach((one, index) => {
    datasets[index] = Object.assign(datasets[index] ?? {}, {
      borderColor: () => colour(one.tone),
      backgroundColor: () => colour(one.wash ?? one.tone),
      borderWidth: 1.75,
      borderDash: one.dashed ? [4, 4] : [],
      borderJoinStyle: "round",
      pointRadius: one.data.length === 1 ? 3 : 0,
      fill: false,
      ...one,
    });
  });
  chart.update();
}

/** The legend is HTML, so that a screen reader has the chart's figures too. */
export function showLegend(list, entries) {
  syncChildren(list, entries, {
    create: () => element("li", {}, element("span"), element("b")),
    update(item, { label, figure = "", tone, dashed, band }) {
      item.style.setProperty("--swatch", `var(--${tone})`);
      item.className = band ? "band" : dashed ? "dashed" : "";
      showCells(item.children, [label, figure]);
    },
  });
}

export function redrawCharts() {
  for (const chart of Object.values(Chart.instances)) chart.update();
}
