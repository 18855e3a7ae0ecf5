// Places the nodes round a ring, in the order of the config.

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

export function ringLayout(nodes, width, height) {
  const centre = { x: width / 2, y: height / 2 };
  const down = height / 2 - 42;
  const across = Math.min(width / 2 - clamp(width / 5, 60, 130), down * 1.5);
  const radius = clamp((Math.min(across, down) * 2.2) / nodes.length, 2.5, 13);
  const points = nodes.map((_, index) => {
    const angle = 2 * Math.PI * (index / nodes.length - 0.25);
    return { x: centre.x + across * Math.cos(angle), y: centre.y + down * Math.sin(angle), outward: angle };
  });
  // Circuits bow towards the centre, or those between neighbours would run through the nodes between.
  const bow = (a, b) => ({ x: (centre.x - (a.x + b.x) / 2) * 0.4, y: (centre.y - (a.y + b.y) / 2) * 0.4 });
  return { points, radius, bow, backdrop: [] };
}
