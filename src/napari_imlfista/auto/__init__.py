"""From what was asked to what is done: `resolve` makes a `Plan`, by one protocol for each kind."""
