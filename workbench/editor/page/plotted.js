// Gathers what the scope shows from the server: a panel for each channel, and a map for each field.

import { ask } from "./api.js";
import { inRun, presentName } from "./history.js";

export const labelOf = ({ signal, pick }) =>
  presentName(signal).replace(/\.out$/, "") + (pick ? `.${pick}` : "");

/** A signal of a run as the server takes it, less the signal `minus`. */
export const queryOf = (run, signal, minus) => ({
  run: run.run,
  of: inRun(run, signal),
  minus: minus && inRun(run, minus),
});

export const differenceLabel = (signal, minus) =>
  [signal, minus].filter(Boolean).map(labelOf).join(" − ");

async function contentOf(run, signal, { minus, channel, span }) {
  const query = queryOf(run, signal, minus);
  const { fields, channels } = channel
    ? { fields: [], channels: [channel] }
    : await ask("parts", { run: query.run, of: query.of });
  const [traces, ...maps] = await Promise.all([
    ask("traces", { ...query, channels, span }),
    ...fields.map((name) => ask("field", { ...query, name, span })),
  ]);
  const alone = !channel && !fields.length && channels.length === 1;
  const label = differenceLabel(signal, minus);
  return {
    curves: traces.flatMap((trace, at) =>
      trace ? { ...trace, run, signal, label, alone, channel: channels[at] } : [],
    ),
    maps: maps.flatMap((map, at) => (map ? { ...map, run, label, field: fields[at] } : [])),
  };
}

const isSame = (a, b) =>
  ["time", "values", "band"].every((key) => JSON.stringify(a[key]) === JSON.stringify(b[key]));

/** It has a title and a unit only if they fit all of its curves. */
function panelOf(curves) {
  const [{ channel, alone }] = curves;
  const oneName = curves.every((curve) => curve.channel === channel) && !(alone && channel === "0");
  const units = curves.map(({ unit }) => unit);
  const unit = oneName || units.every(Boolean) ? units.find(Boolean) : "";
  return { title: oneName ? channel : "", unit, curves };
}

/** Panels with `curves` or a `map`. What an earlier run shares with a later one is left out. */
export async function panelsOf(runs, signals, options) {
  const contents = await Promise.all(
    runs.flatMap((run) => signals.map((signal) => contentOf(run, signal, options))),
  );
  const distinct = (all, sameName) =>
    all.filter(
      (one, at) =>
        !all.slice(0, at).some((b) => b.label === one.label && sameName(b, one) && isSame(b, one)),
    );
  const curves = distinct(
    contents.flatMap((each) => each.curves),
    (a, b) => a.channel === b.channel,
  );
  const maps = distinct(
    contents.flatMap((each) => each.maps),
    (a, b) => a.field === b.field,
  );

  // Signals of one channel share a panel with each other, or with a wider signal's of that name.
  const wide = new Set(curves.filter(({ alone }) => !alone).map(({ channel }) => channel));
  const named = Map.groupBy(curves, ({ alone, channel }) =>
    alone && !wide.has(channel) ? "" : channel,
  );
  const byUnit = [...named.values()].flatMap((all) => {
    const mixed = new Set(all.map(({ unit }) => unit).filter(Boolean)).size > 1;
    return mixed ? [...Map.groupBy(all, ({ unit }) => unit).values()].map(panelOf) : panelOf(all);
  });
  const byField = [...Map.groupBy(maps, ({ field }) => field).values()].flatMap((all) => {
    const range = [
      Math.min(...all.map((map) => map.range[0])),
      Math.max(...all.map((map) => map.range[1])),
    ];
    return all.map((map) => ({ title: map.field, unit: map.unit, map: { ...map, range } }));
  });
  return [...byUnit, ...byField];
}
