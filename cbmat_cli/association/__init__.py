"""The test of one gene: score, tail probability, combination over rho, resampling."""
