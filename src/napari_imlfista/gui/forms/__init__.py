"""The dock's controls: magicgui widgets that view the settings."""
