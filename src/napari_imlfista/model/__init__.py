"""What is minimised: the scene, its noise, and the data term that they make."""
