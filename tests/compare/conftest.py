from viewers import *  # noqa: F403
