/** A line of a configuration, after the headers of the sections that it stands in. */
type Path = string[];

/** What FRR prints of its own accord, and what only says how much it logs. */
const NOT_SETTINGS =
  /^(!|end$|exit|frr |hostname |domainname |log |debug |service |(no )?ip(v6)? forwarding$|Current configuration|Building configuration)/;

/** FRR keeps these sections for as long as it runs, so they count only by what is in them. */
const LASTING = /^(interface |vrf |line vty|address-family )/;

function pathsOf(config: string): Path[] {
  let open: Path = [];
  return config.split("\n").flatMap((raw) => {
    const line = raw.trim();
    if (!line || NOT_SETTINGS.test(line)) return [];
    open = [...open.slice(0, raw.search(/\S/)), line];
    return LASTING.test(line) ? [] : [open];
  });
}

function lacking(from: string, config: string): Path[] {
  const there = new Set(pathsOf(config).map((path) => path.join("\n")));
  return pathsOf(from).filter((path) => !there.has(path.join("\n")));
}

const negated = (line = "") => (line.startsWith("no ") ? line.slice(3) : `no ${line}`);

/** What undoes the lines that should not be there. The last comes first, since it may rest on an earlier one. */
export const removals = (running: string, wanted: string): Path[] =>
  lacking(running, wanted)
    .reverse()
    .map((path) => [...path.slice(0, -1), negated(path.at(-1))]);

export const additions = (running: string, wanted: string): Path[] => lacking(wanted, running);
