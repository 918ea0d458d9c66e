"""The model of a result's neighbourhood: of its curves, its numbers and its ringing alike."""
