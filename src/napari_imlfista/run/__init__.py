"""From a plan to a result: build each piece's problem, solve it, finish it and check it."""
