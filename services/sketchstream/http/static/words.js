// The page's own words for the warnings whose messages speak of a request's members.

const WORDS = {
  range_halved: () => "All time has nothing before it, so this compares its later half with its earlier half.",
  range_shortened: () => "Only the later part of this range was searched. Step earlier for the rest.",
  more_episodes: ({ items, episodes }) =>
    `These are the ${items.length} most severe of ${episodes}. Zoom in for the others.`,
  unknown_group: () => "No event has had that value.",
  unknown_meter: () => "No readings of that meter are kept. Check its id.",
  sampled_rows: () =>
    "These are the events in a sample, and others match too. A shorter or more recent range has more of them.",
  wide_bounds: () => "Go by the bounds: a sample tells this only loosely.",
  rows_expired: () => "Single events are not kept this far back, so this is only about the time since.",
};

export const inOurWords = ({ code, message }, answer) => WORDS[code]?.(answer) ?? message;
