// Turns the scope's panels into a Plotly figure: a grid of plots that share their time axis.

const COLOURS = ["#1f66c1", "#e0701e", "#2a9150", "#b03a9b", "#c62f2f", "#14919b", "#8a6d1d"];
const INK = "#1b2733";
const MARGIN = { l: 0, r: 8, t: 30, b: 40 };
/** The room around each plot for its ticks, title and colour bar, and the least size of a cell. */
const [LEFT, TOP, BAR, CELL_WIDTH, CELL_HEIGHT] = [62, 24, 62, 190, 105]; // px

/** Plotly reads some HTML in its labels. */
const plain = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const withUnit = (name, unit) => (unit ? `${name} (${unit})`.trim() : name);

function curveTraces(curve, style, axes) {
  const { name, colour, first, thin, earlier } = style;
  const common = { ...axes, type: "scatter", mode: "lines", legendgroup: name };
  const shape = curve.held ? "hv" : "linear";
  const gaps = curve.values.includes(null); // A value between two gaps needs a dot.
  const line = {
    ...common,
    x: curve.time,
    y: curve.values,
    name,
    showlegend: first,
    mode: gaps ? "lines+markers" : "lines",
    marker: { size: 3, color: colour },
    line: { color: colour, width: thin ? 1.3 : 2, shape },
    zorder: thin ? 2 : earlier ? 0 : 1,
    yhoverformat: ".5~g",
  };
  if (!curve.band) return [line];
  const edge = {
    ...common,
    x: curve.band.time,
    line: { width: 0, shape },
    hoverinfo: "skip",
    showlegend: false,
  };
  const band = {
    ...edge,
    y: curve.band.high,
    fill: "tonexty",
    fillcolor: `${colour}33`,
    name: "95 % band",
  };
  return [{ ...edge, y: curve.band.low }, { ...band, showlegend: first && !earlier }, line];
}

function mapTrace({ time, positions, values, range, axis }, axes, [x, y], signed) {
  const limit = Math.max(...range.map(Math.abs));
  const [zmin, zmax] = signed ? [-limit, limit] : range;
  const colorbar = {
    x: x[1],
    xanchor: "left",
    y: y[0],
    yanchor: "bottom",
    len: y[1] - y[0],
    thickness: 10,
  };
  return {
    ...{ ...axes, type: "heatmap", x: time, y: positions, z: values, zmin, zmax },
    colorscale: signed ? "RdBu" : "Viridis",
    colorbar: { ...colorbar, xpad: 4, ypad: 0, nticks: 4, outlinewidth: 0, tickfont: { size: 12 } },
    hovertemplate: `${axis} %{y:.3~g}: %{z:.5~g}<extra></extra>`,
  };
}

/** The range of the curves and of most of each band, since a vague first guess has a huge one. */
function rangeOf(curves) {
  const values = curves.flatMap(({ values, band }) => {
    if (!band) return values;
    const widths = band.high.map((high, at) => high - band.low[at]);
    const usual = 2 * widths.toSorted((a, b) => a - b)[Math.floor(0.8 * widths.length)];
    return [
      ...values,
      ...[band.low, band.high].flatMap((edge) => edge.filter((_, at) => widths[at] <= usual)),
    ];
  });
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.min, Math.max].map((pick) =>
    known.reduce((a, b) => pick(a, b), known[0]),
  );
  return high > low
    ? { minallowed: low - (high - low) / 20, maxallowed: high + (high - low) / 20 }
    : {};
}

function gridFor(count, { width, height }) {
  const most = Math.max(1, Math.floor(width / CELL_WIDTH));
  const fitting = Math.max(1, Math.floor((height - MARGIN.t - MARGIN.b) / CELL_HEIGHT));
  const columns = Math.min(most, Math.max(Math.ceil(count / fitting), count > 3 ? 2 : 1));
  const rows = Math.ceil(count / columns);
  return {
    columns,
    rows,
    width,
    height: Math.max(height, rows * CELL_HEIGHT + MARGIN.t + MARGIN.b),
  };
}

/** The share of the figure, across and up, that the plot with this index takes. */
function domainsOf(index, { columns, rows, width, height }, isMap) {
  const [column, row] = [index % columns, Math.floor(index / columns)];
  const [across, up] = [width - MARGIN.l - MARGIN.r, height - MARGIN.t - MARGIN.b];
  return [
    [column / columns + LEFT / across, (column + 1) / columns - (isMap ? BAR : 0) / across],
    [1 - (row + 1) / rows, 1 - row / rows - TOP / up],
  ];
}

/** `truth` is the signal to draw in black. `marks` are the runs whose settling time is shown. */
export function figureOf(panels, { size, runs, truth, marks, signed, span, revision }) {
  const grid = gridFor(panels.length, size);
  const layout = {
    ...{ width: grid.width, height: grid.height, margin: MARGIN, annotations: [], shapes: [] },
    font: { family: "system-ui, Helvetica, Arial, sans-serif", size: 13, color: INK },
    legend: {
      orientation: "h",
      x: 0,
      y: 1,
      yanchor: "bottom",
      traceorder: "normal",
      font: { size: 12 },
    },
    showlegend: true,
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    uirevision: revision,
  };
  const nameOf = ({ label, run }) => plain(runs.length > 1 ? `${label}, ${run.name}` : label);
  const colours = new Map();
  let used = 0;
  const styleOf = (curve) => {
    const [name, earlier] = [nameOf(curve), curve.run !== runs[0]];
    const [thin, first] = [curve.signal === truth && !earlier, !colours.has(name)];
    if (first) colours.set(name, thin ? INK : COLOURS[used++ % COLOURS.length]);
    return { name, colour: colours.get(name), first, thin, earlier };
  };

  const data = panels.flatMap(({ title, unit, curves, map }, index) => {
    const suffix = index ? index + 1 : "";
    const axes = { xaxis: `x${suffix}`, yaxis: `y${suffix}` };
    const [x, y] = domainsOf(index, grid, map);
    const lowest = index + grid.columns >= panels.length;
    const common = {
      gridcolor: "#e6ebf0",
      zeroline: false,
      linecolor: "#8794a3",
      exponentformat: "e",
    };
    layout[`xaxis${suffix}`] = {
      ...{ ...common, domain: x, anchor: axes.yaxis, matches: index ? "x" : undefined },
      ...{
        showticklabels: lowest,
        hoverformat: ".6~g",
        spikethickness: 1,
        ...(span && { range: [...span] }),
      },
      title: { text: lowest ? plain(withUnit("time", runs[0].time_unit)) : "", standoff: 4 },
    };
    layout[`yaxis${suffix}`] = {
      ...{ ...common, domain: y, anchor: axes.xaxis, nticks: 6 },
      ...(map ? { title: { text: map.axis, standoff: 4 } } : { autorangeoptions: rangeOf(curves) }),
    };
    const text = plain(withUnit(title, unit)) + (map ? `: ${nameOf(map)}` : "");
    const place = {
      xref: "paper",
      yref: "paper",
      x: x[0],
      y: y[1],
      xanchor: "left",
      yanchor: "bottom",
    };
    if (text) layout.annotations.push({ ...place, text: `<b>${text}</b>`, showarrow: false });
    if (map) return mapTrace(map, axes, [x, y], signed);
    const traces = curves.flatMap((curve) => curveTraces(curve, styleOf(curve), axes));
    for (const run of marks) {
      const own = curves.find((curve) => curve.run === run);
      const line = { color: own ? colours.get(nameOf(own)) : INK, dash: "dash", width: 1.5 };
      const where = {
        xref: axes.xaxis,
        yref: `${axes.yaxis} domain`,
        x0: run.settled,
        x1: run.settled,
        y0: 0,
        y1: 1,
      };
      const named = { name: "settling time", showlegend: !layout.shapes.length };
      layout.shapes.push({ type: "line", ...where, line, ...named });
    }
    return traces;
  });
  return { data, layout };
}
