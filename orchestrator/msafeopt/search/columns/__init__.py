"""The paper's search. A *column* is one x, with all its values of the safety parameter s."""
