"""What a cap adds to the certificate: all that lies under a safe point is safe."""
