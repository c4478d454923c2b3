"""The columnar store that live flight and playback both fill."""
