for (const figure of document.querySelectorAll("figure")) {
  const { data, layout } = JSON.parse(figure.firstElementChild.textContent);
  const axis = { gridcolor: "#eceef1", zerolinecolor: "#c5cbd3", automargin: true, title: { standoff: 8 } };
  const template = { layout: { xaxis: axis, yaxis: axis, font: { family: "system-ui, sans-serif", color: "#1f2937" } } };
  const defaults = {
    template,
    height: 340,
    margin: { l: 64, r: 12, t: 30, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
  };
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]] };
  Plotly.newPlot(figure, data, { ...defaults, ...layout }, config);
}

for (const input of document.querySelectorAll("input[data-filters]")) {
  input.addEventListener("input", () => {
    for (const row of document.getElementById(input.dataset.filters).tBodies[0].rows) {
      row.hidden = !row.cells[0].textContent.toLowerCase().includes(input.value.toLowerCase());
    }
  });
}

// Each update rewrites a small script that calls this, so that the night's pages need not be written again.
function showUpdateNotice({ night, start, page }) {
  const notice = document.getElementById("update-notice");
  if (notice.dataset.night <= night) {
    const link = notice.querySelector("a");
    link.href = new URL(page, document.currentScript.src);
    link.textContent = `the update from ${start}`;
    notice.hidden = false;
  }
}
