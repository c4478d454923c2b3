"""What the plots show, without Qt: which curves, their points and figures, and the markers."""
