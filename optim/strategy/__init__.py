"""What SDP and SDDP share: options, checkpoints, the strategy as a Dataset, and its simulation."""
