"""Time from the measurements: the receiver's clock at each epoch, and CGGTTS tracks."""
