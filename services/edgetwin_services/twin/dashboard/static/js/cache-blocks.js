// Stacks a cache's stays into blocks, with slots across and size units up.

/**
 * A stay makes a new block whenever one below it leaves, and at `now`, where plans begin.
 * Within a purchase the longest stays lie lowest, so that few of them move.
 */
export function stack(stays, start, now, stop) {
  const ordered = stays.toSorted((a, b) => a.bought - b.bought || b.released - a.released);
  const changes = [start, now, stop, ...stays.flatMap((stay) => [stay.bought, stay.released])];
  const slots = [...new Set(changes)].filter((slot) => start <= slot && slot <= stop);
  slots.sort((a, b) => a - b);
  const blocks = [];
  const latest = new Map();
  for (const [index, from] of slots.slice(0, -1).entries()) {
    let bottom = 0;
    for (const stay of ordered) {
      if (from < stay.bought || from >= stay.released) continue;
      if (latest.get(stay)?.bottom !== bottom || from === now) {
        latest.set(stay, { stay, from, bottom, top: bottom + stay.size, planned: from >= now });
        blocks.push(latest.get(stay));
      }
      latest.get(stay).to = slots[index + 1];
      bottom += stay.size;
    }
  }
  return blocks;
}
