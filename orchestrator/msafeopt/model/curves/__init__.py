"""Models of whole responses. A response is predicted first, and its measures follow from that."""
