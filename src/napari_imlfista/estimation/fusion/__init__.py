"""What ties a cube to a sharper picture of the same ground."""
