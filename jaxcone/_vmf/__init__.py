"""The angle of the von Mises–Fisher distribution, whose density is ∝ exp(κ·cos θ)·sin^(dim−2) θ."""
