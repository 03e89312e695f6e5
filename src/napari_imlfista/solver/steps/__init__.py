"""The forward-backward step, in each metric."""
