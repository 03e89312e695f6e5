"""The last stages: the basis, the prior and the weight."""
