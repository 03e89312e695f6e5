"""The data term: a likelihood of the observation, applied to what an operator predicts."""
