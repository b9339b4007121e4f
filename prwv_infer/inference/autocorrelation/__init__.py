"""PRW and PRW-V fitted to the shape of the autocorrelation of steps, which gives the paper's parameters."""
