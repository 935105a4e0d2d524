"""The budget of HARK's basic, kinked-rate and Markov consumers, on fused kernels."""
